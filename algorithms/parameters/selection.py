"""What the two automatic algorithms share: their overrides, and their model and report."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...core.choices import FAMILIES, FITTINGS, OUTLIERS, TRANSFORMS
from ...core.model.correlations import STRUCTURES
from ..framework.form import Form, tr
from ..framework.job import Job
from .kriging import define_neighbourhood, read_settings
from .scores import set_scores

if TYPE_CHECKING:
    from ...core.rasters.overview import Overview
    from ...core.selection.assessment import Selection
    from ...core.selection.overrides import Overrides


def define_overrides(form: Form) -> None:
    """Each is advanced, and automatic when it is left empty."""
    form.choice(
        "OUTLIERS",
        tr("Gross errors"),
        tr(
            "exclude leaves out readings such as a wrong unit or a no-data code, and names them; "
            "real extremes stay. keep uses every value. The model file records it. Empty: exclude."
        ),
        OUTLIERS,
        advanced=True,
    )
    _define_transform(form)
    _define_form(form)
    form.text(
        "CYCLES",
        tr("Cycles (such as 1 day, 1 year; or none)"),
        tr(
            "Periods of cycles that all stations share, taken off before kriging and added back. "
            "Empty: daily, weekly and annual cycles are looked for."
        ),
        advanced=True,
    )
    form.choice(
        "FITTING",
        tr("Way of fitting"),
        tr(
            "likelihood is restricted maximum likelihood; space-first fits space on single times "
            "first; jack-knife tunes the spatial nugget and range to left-out stations; "
            "least-squares follows the sample variogram. Empty: likelihood."
        ),
        FITTINGS,
        advanced=True,
    )
    define_neighbourhood(form)
    form.flag(
        "FIT_NOISE",
        tr("Fit a measurement error"),
        tr("Let the likelihood find a variance that no two readings share, beside the nuggets."),
        default=True,
        advanced=True,
    )
    form.flag(
        "CALIBRATE",
        tr("Calibrate the variance"),
        tr(
            "Scale the variance to match the errors at left-out stations, and let it follow calm "
            "and rough times. Without a transform no estimate changes. With one the estimates move "
            "a little, because a mean then depends on the variance."
        ),
        default=True,
        advanced=True,
    )
    form.flag(
        "ALLOW_NEGATIVE",
        tr("Allow negative estimates"),
        tr("Off: where no value is negative, as with rain, no estimate is negative either."),
        advanced=True,
    )
    help = tr(
        "No result lies below this. Empty: the lowest value if many readings have it, else zero "
        "if no reading is negative, or only as a code for a trace."
    )
    form.number("MINIMUM", tr("Lowest possible value"), help, advanced=True, decimals=10)
    help = tr(
        "No result lies above this, such as 100 for humidity in per cent. Empty: the highest "
        "value if many readings have it, else no limit."
    )
    form.number("MAXIMUM", tr("Highest possible value"), help, advanced=True, decimals=10)


def _define_transform(form: Form) -> None:
    form.choice(
        "TRANSFORM",
        tr("Transform"),
        tr(
            "The scale on which values are kriged; results are always in the values' own units. "
            "Empty: transforms are tried for skewed values that are not negative."
        ),
        TRANSFORMS,
        advanced=True,
    )
    form.number(
        "BOX_COX_POWER",
        tr("Box-Cox power (0 to 2)"),
        tr("For the box-cox transform: 0 is the logarithm. Empty: the most likely power up to 1."),
        minimum=0,
        maximum=2,
        advanced=True,
    )
    form.number(
        "SHIFT",
        tr("Added before the transform (units of the values)"),
        tr("Empty: nothing, unless zeros or negative values need it."),
        advanced=True,
    )
    form.choice(
        "ZEROS",
        tr("Zeros"),
        tr(
            "intermittent gives zero a chance of its own, and lets the variance follow the time "
            "and the place, as for rain or catches; ordinary treats zero as any other value. "
            "Empty: whichever estimates best."
        ),
        ("intermittent", "ordinary"),
        advanced=True,
    )


def _define_form(form: Form) -> None:
    help = tr("How space and time combine. Empty: nested for long series, else the best.")
    form.choice("FAMILY", tr("Family"), help, FAMILIES, advanced=True)
    help = tr("Empty: exponential, or matern where a smooth surface estimates better.")
    form.choice("SPACE_STRUCTURE", tr("Structure in space"), help, STRUCTURES, advanced=True)
    help = tr("Empty: exponential.")
    form.choice("TIME_STRUCTURE", tr("Structure in time"), help, STRUCTURES, advanced=True)
    help = tr("geometric lets the range change with direction. Empty: kept where it helps.")
    form.choice("ANISOTROPY", tr("Anisotropy"), help, ("none", "geometric"), advanced=True)


def define_selection_report(form: Form) -> None:
    form.report(tr("The error to expect, whether the intervals hold, and the ranked candidates."))


def read_overrides(job: Job) -> Overrides:
    from ...core.selection.overrides import Overrides, parse_cycles

    anisotropy, zeros = job.choice("ANISOTROPY"), job.choice("ZEROS")
    return Overrides(
        transform=job.choice("TRANSFORM"),
        power=job.number("BOX_COX_POWER"),
        shift=job.number("SHIFT"),
        family=job.choice("FAMILY"),
        space_structure=job.choice("SPACE_STRUCTURE"),
        time_structure=job.choice("TIME_STRUCTURE"),
        anisotropy=None if anisotropy is None else anisotropy == "geometric",
        cycles=parse_cycles(job.text("CYCLES")),
        fitting=job.choice("FITTING"),
        noise=job.flag("FIT_NOISE"),
        calibrate=job.flag("CALIBRATE"),
        allow_negative=job.flag("ALLOW_NEGATIVE"),
        settings=read_settings(job),
        zeros=None if zeros is None else zeros == "intermittent",
        minimum=job.number("MINIMUM"),
        maximum=job.number("MAXIMUM"),
    )


def read_outliers(job: Job) -> str:
    return job.choice("OUTLIERS") or "exclude"


def write_selection(job: Job, selection: Selection, overview: Overview | None = None) -> None:
    """The model file, the report and the scores. The log ends with the report's verdict."""
    from ...core.model.files import model_to_json
    from ...core.reports.selection import selection_report, verdict

    job.write_text("OUTPUT_MODEL", lambda: model_to_json(selection.model))
    job.write_text("OUTPUT_HTML", lambda: selection_report(selection, job.feedback.notes, overview))
    set_scores(job, selection.scores)
    job.feedback.info(verdict(selection)[0])
