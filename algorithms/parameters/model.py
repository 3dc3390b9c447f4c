"""The parameters that spell out a model, shared by Fit model and Define model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...core.choices import STRUCTURES
from ..framework.form import tr
from ..framework.job import Job

if TYPE_CHECKING:
    from ...core.fitting.outline import Outline
    from ...core.model.model import Model
    from ...core.variogram.sample import SampleVariogram


def family_help() -> str:
    return tr(
        "How space and time combine. product-sum suits most monitoring data and kriges fastest, "
        "with product and sum as its special cases. metric treats time as a third distance, "
        "sum-metric adds a space and a time variogram to that, and in gneiting the spatial range "
        "grows with the time lag."
    )


def notation_help() -> str:
    return tr(
        "Write a structure as name(sill, range), with its own sill and its effective range, and "
        "join nested ones with +. Add shape=1.5 for a structure that has one, and in space "
        "azimuth=30, ratio=0.5 (the range across over the range along) or azimuth=30, zonal. "
        "The structures are nugget, {structures}."
    ).format(structures=", ".join(STRUCTURES))


def read_outline(job: Job, time_unit: str | None) -> Outline:
    """The structures and numbers as typed, with time ranges in ``time_unit``."""
    from ...core.data.clock import Clock
    from ...core.fitting.notation import parse_axis, parse_speed
    from ...core.fitting.outline import AXES, Outline

    clock = Clock(time_unit)
    space, time, joint = (parse_axis(job.text(f"{a.upper()}_STRUCTURES"), a, clock) for a in AXES)
    return Outline(
        space,
        time,
        joint,
        global_sill=job.number("GLOBAL_SILL"),
        k=job.number("K"),
        space_per_time=parse_speed(job.text("SPACE_PER_TIME"), clock),
        interaction=job.number("INTERACTION"),
        noise=job.number("NOISE"),
        anisotropy=job.choice("ANISOTROPY") or "none",
    )


def typed_time_unit(job: Job) -> str | None:
    """The first time unit that the typed model names."""
    from ...core.fitting.notation import first_time_unit

    return first_time_unit(job.text("TIME_STRUCTURES"), job.text("SPACE_PER_TIME"))


def write_model(job: Job, model: Model, sample: SampleVariogram | None) -> None:
    """Log the model as it would be typed, and write its file and its report."""
    from ...core.fitting.notation import spell_model
    from ...core.model.files import model_to_json
    from ...core.runtime.feedback import Note

    def report() -> str:
        from ...core.reports.model import model_report

        return model_report(model, sample, job.feedback.notes)

    spelt = " ".join(f'{key}="{text}"' for key, text in spell_model(model).items())
    job.feedback.on_note(Note(spelt))
    job.write_text("OUTPUT_MODEL", lambda: model_to_json(model))
    job.write_text("OUTPUT_HTML", report)
