"""The parameters that spell out a model, shared by Fit model and Define model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...core.model.correlations import STRUCTURES
from ..framework.form import tr
from ..framework.job import Job

if TYPE_CHECKING:
    from ...core.jobs.models import TypedModel
    from ...core.model.model import Model
    from ...core.variogram.sample import SampleVariogram


def family_help() -> str:
    return tr(
        "How space and time combine. product-sum suits most monitoring data and kriges fastest, "
        "with product and sum as its special cases. metric treats time as a third distance, "
        "sum-metric adds a space and a time variogram to that, and in gneiting the spatial range "
        "grows with the time lag. nested adds up any products, such as a fast, a slow and a "
        "permanent one."
    )


def notation_help() -> str:
    return tr(
        "Write a structure as name(sill, range), with its own sill and its effective range, and "
        "join nested ones with +. Add shape=1.5 for a structure that has one, and in space "
        "azimuth=30, ratio=0.5 (the range across over the range along) or azimuth=30, zonal. "
        "The structures are nugget, {structures}."
    ).format(structures=", ".join(STRUCTURES))


def terms_help() -> str:
    return tr(
        "For the nested family: a sum of terms, each space(structures) * time(structures). A term "
        "with space alone is a permanent pattern, and one with time alone moves all places "
        "together. In a product, the sill in time may be left out, and is then 1."
    )


def read_typed(job: Job) -> TypedModel:
    from ...core.jobs.models import TypedModel

    return TypedModel(
        family=job.choice("FAMILY"),
        space_structures=job.text("SPACE_STRUCTURES"),
        time_structures=job.text("TIME_STRUCTURES"),
        joint_structures=job.text("JOINT_STRUCTURES"),
        terms=job.text("TERMS"),
        global_sill=job.number("GLOBAL_SILL"),
        k=job.number("K"),
        space_per_time=job.text("SPACE_PER_TIME"),
        interaction=job.number("INTERACTION"),
        noise=job.number("NOISE"),
        time_unit=job.choice("TIME_UNIT"),
    )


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
