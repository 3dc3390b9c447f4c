"""The sample variogram: how values differ with distance, time lag and direction."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..model.model import Model
from ..model.recipe import Cycle, Transform
from ..runtime.feedback import Feedback
from ..runtime.limits import MAX_PAIRS, PAIR_BUDGET
from .classes import Classes
from .estimators import (
    DISTANCE,
    DURATION,
    PAIRS,
    POWERS,
    estimate,
    require_estimator,
    to_semivariance,
)
from .lags import Lags, plan_classes, round_up
from .pairs import sum_by_pairs
from .residuals import residuals
from .stations import product_size, sum_by_stations

_PAIRS_TO_LOOK_CLOSER = 500  # in the first class; a quarter of its width still holds 30


@dataclass(frozen=True, eq=False)
class SampleVariogram:
    """One entry for each lag class, ordered by direction, time lag and distance.

    Distances are in metres and time lags in ``time_unit``, which is None for plain numbers.
    ``space_lag`` and ``time_lag`` are the centres of the classes, and ``distance`` and
    ``duration`` the means of their pairs. ``gamma`` is NaN in a class without pairs.
    """

    time_lag: np.ndarray
    space_lag: np.ndarray
    pairs: np.ndarray
    distance: np.ndarray
    duration: np.ndarray
    gamma: np.ndarray
    azimuth: np.ndarray  # degrees clockwise from north; NaN where directions are pooled
    half_angle: np.ndarray  # how far to either side of the azimuth the pairs may lie
    time_unit: str | None
    estimator: str = "classical"
    variance: float = np.nan  # of the values
    standardised: bool = False  # whether the values were scaled to a variance of 1
    name: str = "value"
    covariates: tuple[str, ...] = ()  # what the values were regressed on
    trend: str | None = None  # what was taken off them first: "none", or None where unknown
    transform: Transform | None = Transform()  # applied before anything else; None where unknown
    cycles: tuple[Cycle, ...] = ()  # taken off the transformed values
    classes: Classes | None = None  # unknown for a table that was read back

    def __len__(self) -> int:
        return len(self.pairs)

    @property
    def directions(self) -> list[float]:
        """The distinct azimuths; none where directions are pooled."""
        return np.unique(self.azimuth[np.isfinite(self.azimuth)]).tolist()

    def has_scale_of(self, model: Model) -> bool:
        """Whether a model has the same transform and cycles, as far as they are known here."""
        if self.transform is None:
            return True
        own, other = self.transform, model.transform
        return (own.kind, own.exponent, own.shift, self.cycles) == (
            other.kind,
            other.exponent,
            other.shift,
            model.cycles,
        )

    def select(self, chosen: np.ndarray) -> SampleVariogram:
        """The classes of a mask or an index."""
        columns = {f.name: getattr(self, f.name) for f in fields(self) if f.type == "np.ndarray"}
        return replace(self, **{name: column[chosen] for name, column in columns.items()})

    def filled(self) -> SampleVariogram:
        """The classes that have pairs."""
        return self.select((self.pairs > 0) & np.isfinite(self.gamma))

    def as_semivariance(self) -> SampleVariogram:
        """The same classes as semivariances in the data's own units, as a model gives them."""
        gamma = to_semivariance(
            self.estimator, self.gamma, 1.0 if self.standardised else self.variance
        )
        return replace(
            self,
            gamma=gamma * self.variance if self.standardised else gamma,
            estimator="cressie-hawkins" if self.estimator == "cressie-hawkins" else "classical",
            standardised=False,
        )

    def space_marginal(self) -> SampleVariogram:
        """The classes apart in space at the shortest time lag that has any, as a rule zero."""
        apart = self.filled()
        apart = apart.select(apart.space_lag > 0)
        return apart.select(apart.time_lag == apart.time_lag.min(initial=np.inf))

    def time_marginal(self) -> SampleVariogram:
        """The classes apart in time at the shortest distance that has any, as a rule zero."""
        apart = self.filled()
        apart = apart.select(apart.time_lag > 0)
        nearest = apart.select(apart.space_lag == apart.space_lag.min(initial=np.inf))
        return nearest.select(np.unique(nearest.time_lag, return_index=True)[1])


def sample_variogram(
    observations: Observations,
    lags: Lags | None = None,
    estimator: str = "classical",
    feedback: Feedback | None = None,
    standardise: bool = False,
    max_pairs: int = PAIR_BUDGET,
) -> SampleVariogram:
    """The sample variogram of the values, less their known mean and their covariates' effect.

    At time lag zero each pair counts once. At later lags, (a now, b later) and (b now, a later)
    are two pairs. Station data give exact sums by matrix products. Otherwise pairs are visited
    one by one, and a random sample of them when there are over ``max_pairs``, unless that is 0.
    """
    lags, feedback = lags or Lags(), feedback or Feedback()
    require_estimator(estimator)
    _check_extent(observations, feedback)
    values = residuals(observations, feedback)
    variance = float(values.var())
    if variance == 0:
        feedback.warn(
            f"All values of {observations.name} are the same{_after(observations)}, so the "
            "variogram is zero and a map will be flat; check VALUE_FIELD."
        )
    standardise = standardise and variance > 0
    centred = observations.with_values(values / np.sqrt(variance) if standardise else values)

    def measure(classes: Classes, part: Feedback) -> SampleVariogram:
        sums = _sum(centred, classes, POWERS[estimator], max_pairs, part)
        return replace(
            _tabulate(classes, sums, estimator, observations),
            variance=variance,
            standardised=standardise,
        )

    classes = plan_classes(observations, lags)
    sample = measure(classes, feedback.part(0, 0.8))
    closer = _look_closer(sample, classes, lags, observations)
    if closer != lags:
        feedback.info("The variogram levels off within the first classes, so they were shortened.")
        classes = plan_classes(observations, closer)
        sample = measure(classes, feedback.part(0.8, 1))
    if not sample.pairs.any():
        raise ChronoKrigeError(
            f"No two values lie within the lag classes ({_describe(classes, observations)}); "
            "widen SPACE_LAG or TIME_LAG, or leave them empty."
        )
    feedback.info(f"The sample variogram has {_describe(classes, observations)}.")
    feedback.progress(1)
    return sample


def _after(observations: Observations) -> str:
    return " once the covariates are taken off" if observations.covariate_columns else ""


def _check_extent(observations: Observations, feedback: Feedback) -> None:
    if len(observations) < 2:
        raise ChronoKrigeError("A variogram needs at least two values; give a layer with more.")
    if len(observations.times) == 1:
        feedback.info(
            "All values are from one time, so the variogram covers space alone; a model can "
            "still be fitted to it and a map kriged for that time."
        )
    elif not np.ptp(observations.site):
        feedback.info(
            "All values are from one station, so the variogram covers time alone; a model can "
            "still be fitted to it to fill gaps and to forecast there, but not to make a map."
        )


def _sum(
    observations: Observations, classes: Classes, power: float, max_pairs: int, feedback: Feedback
) -> np.ndarray:
    quadratic = power in (0, 2)
    if (
        quadratic
        and observations.design.shares_times
        and product_size(observations, classes) <= MAX_PAIRS
    ):
        return sum_by_stations(observations, classes, power == 0, feedback)
    return sum_by_pairs(observations, classes, power, max_pairs, feedback)


def _tabulate(
    classes: Classes, sums: np.ndarray, estimator: str, observations: Observations
) -> SampleVariogram:
    azimuth, time_lag, space_lag = np.meshgrid(
        classes.azimuths or (np.nan,), classes.time_centres, classes.space_centres, indexing="ij"
    )
    pairs = np.round(sums[..., PAIRS]).ravel().astype(np.int64)
    divisor = np.where(pairs > 0, pairs, np.nan)
    distance = sums[..., DISTANCE].ravel() / divisor
    return SampleVariogram(
        time_lag=time_lag.ravel(),
        space_lag=space_lag.ravel(),
        pairs=pairs,
        distance=distance,
        duration=sums[..., DURATION].ravel() / divisor,
        gamma=estimate(estimator, sums).ravel(),
        azimuth=azimuth.ravel().astype(float),
        half_angle=classes.half_angles(np.where(pairs > 0, distance, space_lag.ravel())),
        time_unit=observations.clock.unit,
        estimator=estimator,
        name=observations.name,
        classes=classes,
        covariates=observations.covariate_names,
    )


def _look_closer(
    sample: SampleVariogram, classes: Classes, lags: Lags, observations: Observations
) -> Lags:
    """Shorter default lags where dense data reach their sill almost at once.

    Lags that follow from the extent would leave the whole rise of such a variogram in one class.
    """
    sample = sample.as_semivariance()
    if lags.space_lag is None and lags.space_tolerance is None:
        space = sample.space_marginal()
        # A fixed network repeats its few close pairs, which says nothing about shorter lags.
        repeats = len(observations) / observations.site_count
        if _levels_off(space, space.space_lag / classes.space_lag, repeats):
            lags = replace(lags, space_lag=round_up(classes.space_lag / 4))
            lags = replace(lags, space_lags=classes.space_lags)
    if (
        lags.time_lag is None
        and lags.time_tolerance is None
        and not observations.design.shares_times
    ):
        time = sample.time_marginal()
        shared = len(observations) >= 5 * len(observations.times)
        if not (shared or observations.step) and _levels_off(
            time, time.time_lag / classes.time_lag
        ):
            shorter = observations.clock.duration(round_up(classes.time_lag / 4))
            lags = replace(lags, time_lag=shorter, time_lags=classes.time_lags)
    return lags


def _levels_off(marginal: SampleVariogram, steps: np.ndarray, repeats: float = 1.0) -> bool:
    first, second, far = steps < 1.2, (steps > 1.2) & (steps < 2.2), steps > 4
    if not (second.any() and far.any()):
        return False
    plenty = marginal.pairs[first].sum() >= _PAIRS_TO_LOOK_CLOSER * repeats
    return bool(plenty and marginal.gamma[second].mean() > 0.9 * marginal.gamma[far].mean() > 0)


def _describe(classes: Classes, observations: Observations) -> str:
    lag = observations.clock.duration(float(f"{classes.time_lag:.6g}"))
    return (
        f"{classes.space_lags} distance classes of {classes.space_lag:,.10g} m and "
        f"{classes.time_lags} time lags of {lag}"
    )
