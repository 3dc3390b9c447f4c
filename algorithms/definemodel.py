"""Makes a model file from typed values."""

from __future__ import annotations

from ..core.choices import FAMILIES, TIME_UNITS
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import define_layer, read_layer
from .parameters.kriging import read_model
from .parameters.model import family_help, notation_help, read_typed, terms_help, write_model


class DefineModel(Algorithm):
    ID = "definemodel"
    GROUP = "model"

    def title(self) -> str:
        return tr("Define model")

    def summary(self) -> str:
        purpose = tr(
            "Makes a model file from values that you type, such as those of a paper. An invalid "
            "model is refused with the values that would do."
        )
        by_eye = tr(
            "To fit by eye, give a sample variogram to draw over, look at the report, change a "
            "value and run again. The report of Fit model has lines to start from."
        )
        return "\n\n".join((purpose, notation_help(), by_eye))

    def define(self, form: Form) -> None:
        help = (
            family_help()
            + " "
            + tr("Empty: nested with TERMS, that of the starting model, or product-sum.")
        )
        form.choice("FAMILY", tr("Family (product-sum if not selected)"), help, FAMILIES)
        label = tr("Structures in space, such as nugget(18) + exponential(102, 1626 km)")
        form.text("SPACE_STRUCTURES", label, notation_help())
        label = tr("Structures in time, such as spherical(120, 5.5 days)")
        form.text("TIME_STRUCTURES", label, notation_help())
        form.number(
            "GLOBAL_SILL",
            tr("Global sill (squared units of the values)"),
            tr(
                "The level far away in both space and time. For product-sum it runs from the "
                "larger of the two sills up to their sum."
            ),
            decimals=10,
        )
        form.number(
            "K",
            tr("or k (1 / squared units of the values)"),
            tr("The factor k1, in place of the global sill: above 0, up to 1 / the larger sill."),
            decimals=10,
        )
        help = tr(
            "A table from Sample variogram. The report draws the model over it, and sills that you "
            "type belong to its scale."
        )
        define_layer(form, "INPUT", tr("Sample variogram to draw over"), help, required=False)
        help = tr("What you leave empty above is taken from this model file.")
        form.json_input("MODEL", tr("Model to start from"), help)
        _define_other_families(form)
        help = tr("The model, for kriging, cross-validation and simulation.")
        form.json_output("OUTPUT_MODEL", tr("Model"), help, required=True)
        form.report(tr("The model's curves and surface, over the sample variogram if given."))

    def check(self, job: Job) -> None:
        from ..core.jobs.models import define_model

        if not (job.given("MODEL") and job.given("INPUT")):  # else their scales decide
            define_model(read_typed(job), read_model(job), None, job.feedback)

    def execute(self, job: Job) -> None:
        from ..core.jobs.models import define_model
        from ..core.variogram.table import from_table

        typed, sample = read_typed(job), None
        if job.given("INPUT"):
            sample = from_table(read_layer(job, "INPUT"), job.feedback, typed.time_unit)
        write_model(job, *define_model(typed, read_model(job), sample, job.feedback))


def _define_other_families(form: Form) -> None:
    label = tr("Terms (nested family), such as space(nugget(2)) * time(spherical(1, 5 days))")
    form.text("TERMS", label, terms_help(), advanced=True)
    label = tr("Joint structures (metric families), such as spherical(90, 1000 km)")
    form.text("JOINT_STRUCTURES", label, notation_help(), advanced=True)
    form.text(
        "SPACE_PER_TIME",
        tr("Space per time (metric families), such as 185 km per day"),
        tr("The distance that a time lag counts as in the joint structures."),
        advanced=True,
    )
    form.number(
        "INTERACTION",
        tr("Interaction (gneiting, 0 to 1)"),
        tr("How much the spatial range grows with the time lag. 0 is separable."),
        minimum=0,
        maximum=1,
        advanced=True,
    )
    form.number(
        "NOISE",
        tr("Noise (squared units of the values)"),
        tr("A variance that no two readings share, such as measurement error."),
        minimum=0,
        advanced=True,
        decimals=10,
    )
    form.choice(
        "TIME_UNIT",
        tr("Time unit"),
        tr(
            "The unit of time ranges that are typed as plain numbers. Empty: the first unit that "
            "you name, else that of the starting model or the sample variogram."
        ),
        TIME_UNITS,
        advanced=True,
    )
