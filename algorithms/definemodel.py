"""Makes a model file from typed values."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from ..core.choices import FAMILIES, TIME_UNITS
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import define_layer, read_layer
from .parameters.model import family_help, notation_help, read_outline, typed_time_unit, write_model

if TYPE_CHECKING:
    from ..core.model.model import Model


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
        help = family_help() + " " + tr("Empty: that of the starting model, else product-sum.")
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
        help = tr("A table from Sample variogram. The report draws the model over it.")
        define_layer(form, "INPUT", tr("Sample variogram to draw over"), help, required=False)
        help = tr("What you leave empty above is taken from this model file.")
        form.json_input("MODEL", tr("Model to start from"), help)
        _define_other_families(form)
        help = tr("The model, for kriging, cross-validation and simulation.")
        form.json_output("OUTPUT_MODEL", tr("Model"), help, required=True)
        form.report(tr("The model's curves and surface, over the sample variogram if given."))

    def check(self, job: Job) -> None:
        _read_model(job, None)

    def execute(self, job: Job) -> None:
        from ..core.data.clock import Clock
        from ..core.model.validity import warn_of_weaknesses
        from ..core.variogram.table import from_table

        sample = None
        if job.given("INPUT"):
            sample = from_table(read_layer(job, "INPUT"), job.feedback, job.choice("TIME_UNIT"))
        model = _read_model(job, sample.time_unit if sample else None)
        if sample is not None:
            model.on_clock(Clock(sample.time_unit))  # refuses units that cannot be compared
        elif model.time_unit is None:
            job.feedback.warn(
                tr(
                    "No time unit is named, so the model suits only data whose times are plain "
                    "numbers; for dated values, write ranges like 5 days."
                )
            )
        warn_of_weaknesses(model, job.feedback)
        write_model(job, model, sample)


def _define_other_families(form: Form) -> None:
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


def _read_model(job: Job, sample_unit: str | None) -> Model:
    from ..core.data.clock import Clock
    from ..core.fitting.typed import define_model
    from ..core.model.files import read_model

    path = job.file("MODEL")
    start = None if path is None else read_model(path)
    unit = job.choice("TIME_UNIT") or typed_time_unit(job)
    unit = unit or (start.time_unit if start else sample_unit)
    if start is not None:
        named = start.time_unit is None and job.choice("TIME_UNIT")
        start = replace(start, time_unit=unit) if named else start.on_clock(Clock(unit))
    family = job.choice("FAMILY") or (start.family if start else "product-sum")
    return define_model(family, read_outline(job, unit), unit, start)
