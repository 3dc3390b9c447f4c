"""The parameters that say how to krige: the model, the method and the neighbourhood."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...core.choices import METHODS
from ...core.errors import ChronoKrigeError
from ..framework.form import Form, tr
from ..framework.job import Job
from .grid import define_mean_raster, read_covariate_rasters
from .observations import read_observations
from .trend import define_trend, read_trend

if TYPE_CHECKING:
    from ...core.jobs.inputs import Idw, Inputs, Kriging
    from ...core.model.model import Model
    from ...core.model.settings import Settings


def define_kriging(
    form: Form, model_required: bool = True, methods: tuple[str, ...] = METHODS
) -> None:
    """Everything but the covariates, which the observations and the rasters bring."""
    form.json_input(
        "MODEL",
        tr("Model file"),
        tr("A file from Select model, Fit model, Define model or Interpolate."),
        required=model_required,
    )
    define_trend(form)
    form.choice(
        "METHOD",
        tr("Method"),
        tr(
            "ordinary estimates the local mean; simple takes a known one; external-drift lets it "
            "follow covariates; universal lets it follow the coordinates too. Empty: as the "
            "model file records, else external-drift with covariates and ordinary without."
        ),
        methods,
    )
    define_neighbourhood(form)
    form.number(
        "MEAN",
        tr("Known mean"),
        tr("For simple kriging, in the units of the values. Empty: the mean of the data."),
        advanced=True,
        decimals=10,
    )
    form.field(
        "MEAN_FIELD",
        tr("Known mean: field"),
        tr("For simple kriging around a mean that varies. Targets need it too, or the raster."),
        advanced=True,
    )
    define_mean_raster(form)
    form.text(
        "DRIFT_TERMS",
        tr("Drift terms (such as x, y, t)"),
        tr(
            "For universal kriging: any of x, y, t, xx, yy, tt, xy, xt and yt. A product brings "
            "its factors with it. Empty: x and y."
        ),
        advanced=True,
    )
    form.flag(
        "FILTER_NUGGET",
        tr("Filter the nugget"),
        tr("Smooth at the stations as between them, in place of returning their readings."),
        advanced=True,
    )


def define_neighbourhood(form: Form) -> None:
    form.number(
        "NEIGHBOURS",
        tr("Nearest stations (0 is all)"),
        tr(
            "How many stations serve each estimate. All is fastest for up to a few hundred, and "
            "leaves no seams. Empty: chosen from the model file or the data, and logged."
        ),
        minimum=0,
        integer=True,
        advanced=True,
    )
    form.text(
        "WINDOW",
        tr("Time window (such as 1 day, or all)"),
        tr(
            "How far before and after the target's time readings are used; 0 takes each time "
            "alone. Empty: the whole series for a nested model, such as the automatic one, and "
            "else a window from the model file or the data. The log says which."
        ),
        advanced=True,
    )
    form.number(
        "RADIUS",
        tr("Search radius (m)"),
        tr("Stations further away on the ground are not used. Empty: no limit."),
        minimum=0,
        advanced=True,
    )
    form.number(
        "MIN_NEIGHBOURS",
        tr("Fewest stations"),
        tr("A target that finds fewer stations gets no estimate. Empty: 1."),
        minimum=0,
        integer=True,
        advanced=True,
    )
    form.number(
        "MAX_PER_SECTOR",
        tr("Most stations in a quadrant"),
        tr("Spreads the neighbours over north-east, north-west, south-east and south-west."),
        minimum=1,
        integer=True,
        advanced=True,
    )


def define_power(form: Form, advanced: bool = False) -> None:
    form.number(
        "POWER",
        tr("Power of the distance"),
        tr("For inverse distance weighting. A higher power favours the nearest stations."),
        default=2,
        minimum=0,
        advanced=advanced,
    )


def read_settings(job: Job) -> Settings:
    from ...core.model.settings import Settings, parse_drift, parse_window

    window, method = job.text("WINDOW"), job.choice("METHOD")
    return Settings(
        method=None if method == "idw" else method,
        mean=job.number("MEAN"),
        drift=parse_drift(job.text("DRIFT_TERMS")),
        neighbours=job.integer("NEIGHBOURS"),
        window=None if window is None else parse_window(window, "WINDOW"),
        radius=job.number("RADIUS"),
        min_neighbours=job.integer("MIN_NEIGHBOURS"),
        max_per_sector=job.integer("MAX_PER_SECTOR"),
        filter_nugget=job.given("FILTER_NUGGET") and job.flag("FILTER_NUGGET"),
    )


def read_idw(job: Job) -> Idw:
    from ...core.jobs.inputs import Idw
    from ...core.prediction.idw import Weighting

    power = job.number("POWER")
    return Idw(Weighting(2.0 if power is None else power, read_settings(job)), read_trend(job))


def read_model(job: Job) -> Model | None:
    from ...core.model import files

    path = job.file("MODEL")
    return None if path is None else files.read_model(path)


def read_kriging(job: Job) -> Kriging:
    from ...core.jobs.inputs import Kriging

    if (model := read_model(job)) is None:
        raise ChronoKrigeError(tr("Kriging needs a MODEL; make one with Select model."))
    return Kriging(model, read_settings(job), read_trend(job))


def read_inputs(job: Job) -> Inputs:
    """The observations, with the rasters of their covariates and of their mean attached."""
    from ...core.jobs.inputs import Inputs

    covariates, mean = read_covariate_rasters(job), read_covariate_rasters(job, "MEAN_RASTER")
    return Inputs.attach(read_observations(job), covariates, mean, job.feedback)
