"""Fits a model to a sample variogram."""

from __future__ import annotations

from ..core.choices import ANISOTROPIES, FAMILIES, TIME_UNITS
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import define_layer, read_layer
from .parameters.model import family_help, notation_help, read_typed, terms_help, write_model


class FitModel(Algorithm):
    ID = "fitmodel"
    GROUP = "model"

    def title(self) -> str:
        return tr("Fit model")

    def summary(self) -> str:
        purpose = tr(
            "Fits a space-time model to the table from Sample variogram, by weighted least "
            "squares. It needs no starting values, and the result is always a valid model.\n\n"
            "Leave the structures empty to have them chosen, name them to have their values "
            "fitted, such as spherical + exponential, or give values to hold them fixed, such as "
            "nugget(0) + spherical(range=50 km)."
        )
        return f"{purpose}\n\n{notation_help()}"

    def define(self, form: Form) -> None:
        help = tr("The table that Sample variogram writes.")
        define_layer(form, "INPUT", tr("Sample variogram"), help, required=True)
        form.choice("FAMILY", tr("Family"), family_help(), FAMILIES, "product-sum")
        holding = tr(
            "Empty: a nugget and the structures that fit best. Values that you give are held, and "
            "the rest are fitted, a nugget included."
        )
        help = f"{holding} {notation_help()}"
        form.text("SPACE_STRUCTURES", tr("Structures in space (such as exponential)"), help)
        form.text("TIME_STRUCTURES", tr("Structures in time (such as spherical + spherical)"), help)
        choosing = tr("Empty: the terms that fit best. A bare space or time is an exponential.")
        label = tr("Terms (nested family, such as space * time + space)")
        form.text("TERMS", label, f"{terms_help()} {choosing}")
        form.choice(
            "ANISOTROPY",
            tr("Anisotropy"),
            tr(
                "geometric lets the range change with direction, and zonal adds a structure that "
                "varies along one direction only. Both need a table with several directions."
            ),
            ANISOTROPIES,
            "none",
        )
        label = tr("Joint structures (metric families)")
        form.text("JOINT_STRUCTURES", label, help, advanced=True)
        _define_held_numbers(form)
        form.choice(
            "TIME_UNIT",
            tr("Time unit of the table"),
            tr("Only for a table that names no time unit, or whose times are plain numbers."),
            TIME_UNITS,
            advanced=True,
        )
        help = tr("The fitted model, for kriging, cross-validation and simulation.")
        form.json_output("OUTPUT_MODEL", tr("Model"), help, required=True)
        form.report(tr("The model drawn over the sample variogram, and its parameters."))

    def check(self, job: Job) -> None:
        from ..core.jobs.models import plan_fit

        held, anisotropy = read_typed(job), job.choice("ANISOTROPY") or "none"
        plan_fit(held, anisotropy, job.flag("FIT_NOISE"), held.named_unit)

    def execute(self, job: Job) -> None:
        from ..core.jobs.models import fit_model
        from ..core.variogram.table import from_table

        held, anisotropy = read_typed(job), job.choice("ANISOTROPY") or "none"
        sample = from_table(read_layer(job, "INPUT"), job.feedback, held.time_unit)
        model = fit_model(sample, held, anisotropy, job.flag("FIT_NOISE"), job.feedback)
        write_model(job, model, sample)


def _define_held_numbers(form: Form) -> None:
    form.number(
        "GLOBAL_SILL",
        tr("Hold the global sill at (squared units of the values)"),
        tr("For product-sum and product: the level far away in both space and time."),
        advanced=True,
        decimals=10,
    )
    form.number(
        "K",
        tr("Hold k at (1 / squared units of the values)"),
        tr("The factor k1 of the product term, which is another way to hold the global sill."),
        advanced=True,
        decimals=10,
    )
    form.text(
        "SPACE_PER_TIME",
        tr("Hold space per time at (such as 100 km per day)"),
        tr("For the metric families: the distance that a time lag counts as."),
        advanced=True,
    )
    form.number(
        "INTERACTION",
        tr("Hold the interaction at (0 to 1)"),
        tr("For gneiting: how much the spatial range grows with the time lag. 0 is separable."),
        minimum=0,
        maximum=1,
        advanced=True,
    )
    form.number(
        "NOISE",
        tr("Hold the noise at (squared units of the values)"),
        tr("A variance that no two readings share, such as measurement error. Empty: none."),
        minimum=0,
        advanced=True,
        decimals=10,
    )
    help = tr("Fit that variance too, beside the nuggets in space and in time.")
    form.flag("FIT_NOISE", tr("Fit the noise"), help, advanced=True)
