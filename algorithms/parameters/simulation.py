"""The parameters that only simulation has."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...core.choices import SIMULATION_ALGORITHMS, SIMULATION_SCALES
from ..framework.form import Form, tr
from ..framework.job import Job

if TYPE_CHECKING:
    from ...core.simulation.options import Options

_QUANTILES = "5, 50, 95"


def define_realisations(form: Form) -> None:
    form.number(
        "REALISATIONS",
        tr("Number of realisations"),
        tr("How many equally likely fields to draw. 100 give a probability to within about 5 %."),
        default=100,
        minimum=1,
        integer=True,
    )
    form.number(
        "THRESHOLD",
        tr("Threshold (units of the values)"),
        tr("The limit whose exceedance is mapped, such as 50 for daily PM10."),
        decimals=10,
    )
    form.number(
        "MAX_COUNT",
        tr("Time steps allowed above the threshold"),
        tr("Gives the chance that a place is above it more often, such as 35 days for PM10."),
        minimum=0,
        integer=True,
    )
    form.text(
        "QUANTILES",
        tr("Quantiles (%, such as 5, 50, 95)"),
        tr("Each gives a stack in the folder of quantiles, or a field of the points."),
        advanced=True,
    )
    form.number(
        "SEED",
        tr("Random seed"),
        tr("The same seed and settings give the same result, on any number of cores."),
        default=1,
        minimum=0,
        integer=True,
        advanced=True,
    )
    form.flag(
        "CONDITIONAL",
        tr("Honour the observations"),
        tr(
            "Off: the fields share only the model and the histogram with the observations. "
            "Without observations they are always unconditional, and need a model."
        ),
        default=True,
        advanced=True,
    )
    _define_scale(form)
    _define_path(form)


def _define_scale(form: Form) -> None:
    form.choice(
        "TRANSFORM",
        tr("Transform"),
        tr(
            "normal-score gives realisations the data's histogram; none simulates on the scale "
            "that the model belongs to. Empty: normal scores, unless a model of another scale "
            "is given."
        ),
        SIMULATION_SCALES,
        advanced=True,
    )
    form.number(
        "MINIMUM",
        tr("Lowest possible value"),
        tr(
            "Empty: with normal scores, a tenth of the data's range below them, but not below "
            "zero for data that never are."
        ),
        advanced=True,
        decimals=10,
    )
    form.number(
        "MAXIMUM",
        tr("Highest possible value"),
        tr("Empty: with normal scores, a tenth of the data's range above them."),
        advanced=True,
        decimals=10,
    )
    form.number(
        "DECLUSTER_SIZE",
        tr("Declustering cell (m; 0 is none)"),
        tr(
            "Stations in one cell share its weight in the histogram. Empty: the spacing that the "
            "stations would have if they were spread evenly."
        ),
        minimum=0,
        advanced=True,
    )


def _define_path(form: Form) -> None:
    form.choice(
        "ALGORITHM",
        tr("Algorithm"),
        tr(
            "term-by-term draws each term of the model on its own and conditions the sum by "
            "kriging, which is faster and keeps slow terms. sequential draws each node given the "
            "stations and earlier nodes. Empty: term-by-term wherever it is possible."
        ),
        SIMULATION_ALGORITHMS,
        advanced=True,
    )
    form.number(
        "NODES",
        tr("Earlier nodes used"),
        tr(
            "How many values already simulated each new one is conditioned on, beside the "
            "stations. More follow the model more closely, and take longer."
        ),
        default=32,
        minimum=4,
        integer=True,
        advanced=True,
    )
    form.number(
        "BATCH_SIZE",
        tr("Realisations on one path"),
        tr(
            "Realisations that visit the nodes in the same order share their weights, which is "
            "much faster. 1 draws a new path for each. Empty: 100, or fewer on a large grid."
        ),
        minimum=1,
        integer=True,
        advanced=True,
    )


def read_options(job: Job) -> Options:
    from ...core.simulation.options import Options, parse_quantiles

    quantiles = job.text("QUANTILES")
    if quantiles is None and (job.given("OUTPUT_QUANTILES") or job.given("TARGETS")):
        quantiles = _QUANTILES
    counts = {key.lower(): job.integer(key) for key in ("REALISATIONS", "SEED", "NODES")}
    return Options(
        threshold=job.number("THRESHOLD"),
        max_count=job.integer("MAX_COUNT"),
        quantiles=() if quantiles is None else parse_quantiles(quantiles),
        conditional=job.flag("CONDITIONAL"),
        transform=job.choice("TRANSFORM"),
        minimum=job.number("MINIMUM"),
        maximum=job.number("MAXIMUM"),
        decluster_size=job.number("DECLUSTER_SIZE"),
        batch_size=job.integer("BATCH_SIZE"),
        algorithm=job.choice("ALGORITHM"),
        **{key: count for key, count in counts.items() if count is not None},
    )
