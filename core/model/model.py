"""A space-time model: its family, its variograms, and how it is to be used."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.clock import Clock, Duration
from ..data.observations import Observations
from ..errors import ChronoKrigeError
from . import covariance, packing, validity
from .correlations import UNBOUNDED
from .effects import Effect
from .recipe import Cycle, Transform
from .settings import Settings
from .structures import Marginal, Term


@dataclass(frozen=True)
class Model:
    """A valid covariance model. Ranges are in metres and in ``time_unit``.

    With Cs, Ct and Cj the covariances of ``space``, ``time`` and ``joint``:

    ============ ===================================================================
    product-sum  k1·Cs·Ct + k2·Cs + k3·Ct (De Cesare, Myers and Posa 2001)
    product      global_sill·Cs·Ct / (Ss·St)
    sum          Cs + Ct
    metric       Cj(√(h² + (space_per_time·u)²))
    sum-metric   Cs + Ct + Cj
    gneiting     Cs(h / ψ^(interaction/2)) / ψ, with ψ = 1 + the variogram ``time``
    nested       the sum of the terms in ``nested``, each a product Cs·Ct
    ============ ===================================================================

    A family is only a way to spell `terms`, from which everything is computed.

    ``noise`` adds a variance that no two readings share. ``station_noise`` pairs station names
    with a factor on that station's noise and spatial nuggets. The remaining fields record how the
    model is used: on which scale, after which cycles, with which covariates and settings, a
    factor on all its variances, and the least and the greatest value that is possible.
    ``trend`` names the method of the trend whose residuals it describes: "none" for the values
    themselves, and None where that is unknown. ``outliers`` is "exclude" if jobs leave gross
    errors out of the readings. Unless the neighbourhood is limited, the readings at hand correct
    the variance at each time if the model ``adapts``, and the covariances among their stations if
    it ``learns``. ``effects`` are taken off the transformed values before they are kriged.
    """

    family: str
    space: Marginal = Marginal()
    time: Marginal = Marginal()
    joint: Marginal = Marginal()
    global_sill: float | None = None
    space_per_time: float | None = None
    interaction: float | None = None
    noise: float = 0.0
    time_unit: str | None = "day"
    settings: Settings = Settings()
    transform: Transform = Transform()
    cycles: tuple[Cycle, ...] = ()
    variance_scale: float = 1.0
    minimum: float | None = None
    covariates: tuple[str, ...] = ()
    trend: str | None = None
    adapts: bool = False
    outliers: str = "keep"
    nested: tuple[Term, ...] = ()
    station_noise: tuple[tuple[str, float], ...] = ()
    fit: Mapping[str, Any] = field(default_factory=dict, compare=False)
    # Stands in for the sill of power and linear structures; see `for_observations`.
    ceiling: float = field(default=0.0, compare=False, repr=False)
    maximum: float | None = None
    learns: bool = False
    effects: tuple[Effect, ...] = ()

    def __post_init__(self) -> None:
        validity.check(self)

    @property
    def k(self) -> tuple[float, float, float]:
        """The factors of Cs·Ct, Cs and Ct."""
        if self.global_sill is None:
            return 0.0, 1.0, 1.0
        space, time, sill = self.space.sill, self.time.sill, self.global_sill
        if self.family == "product":
            return sill / (space * time), 0.0, 0.0
        k1 = (space + time - sill) / (space * time)
        return k1, max(sill - time, 0.0) / space, max(sill - space, 0.0) / time

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The covariance as a sum, apart from `white_noise`."""
        if self.interaction is not None:
            return (Term(self.space, self.time, interaction=self.interaction),)
        (k1, k2, k3), joint = self.k, replace(self.joint, nugget=0.0)
        spelt = (
            Term(self.space, None, k2),
            Term(self.space, self.time, k1),
            Term(None, self.time, k3),
            Term(joint, space_per_time=self.space_per_time or 0.0),
            *self.nested,
        )
        return tuple(t for t in spelt if t.weight and not any(f.is_empty for f in t.factors))

    @property
    def white_noise(self) -> float:
        """The variance that no two readings share."""
        return self.noise + self.joint.nugget

    @property
    def is_separable(self) -> bool:
        """Whether every term is a product of a covariance in space and one in time."""
        return all(term.is_separable for term in self.terms)

    @property
    def is_bounded(self) -> bool:
        """Whether the variogram has a sill, as simple kriging and simulation need."""
        return all(factor.is_bounded for term in self.terms for factor in term.factors)

    @cached_property
    def packed(self) -> np.ndarray:
        """The model as the functions of `covariance` take it."""
        return packing.pack(self.terms, self.white_noise, self.ceiling)

    @cached_property
    def sill(self) -> float:
        """The variance of one reading, noise included."""
        return float(self.covariance(np.zeros((4, 1)))[0])

    def covariance(self, lags: np.ndarray) -> np.ndarray:
        """The covariance at ``lags`` of shape (4, ...): east, north, up and time."""
        return covariance.evaluate(self.packed, lags)

    def variogram(self, h: ArrayLike, u: ArrayLike, azimuth: ArrayLike = 0.0) -> np.ndarray:
        """γ at distance ``h`` along ``azimuth`` and time lag ``u``. The arguments broadcast."""
        distance, angle = np.asarray(h, dtype=float), np.radians(azimuth)
        lags = np.broadcast_arrays(distance * np.sin(angle), distance * np.cos(angle), 0.0, u)
        return self.sill - self.covariance(np.array(lags))

    def scaled(self, factor: float) -> Model:
        """The same model with every variance multiplied."""
        return replace(
            self,
            space=self.space.scaled(factor),
            time=self.time.scaled(factor if self.interaction is None else 1.0),
            joint=self.joint.scaled(factor),
            global_sill=self.global_sill and self.global_sill * factor,
            noise=self.noise * factor,
            nested=tuple(term.scaled(factor) for term in self.nested),
            effects=tuple(effect.scaled(factor) for effect in self.effects),
        )

    def noise_factors(self, observations: Observations) -> np.ndarray:
        """The factor of ``station_noise`` for each site; 1 for a station that is not listed."""
        factors = dict(self.station_noise)
        if not factors:
            return np.ones(len(observations.sites))
        return np.array([factors.get(name, 1.0) for name in observations.sites.names])

    def on_clock(self, clock: Clock) -> Model:
        """The same model in the time unit of a data set."""
        if self.time_unit == clock.unit:
            return self
        if self.time_unit is None:
            raise ChronoKrigeError(
                f"The model's times are plain numbers but the data's are in {clock.unit}s; "
                "set units.time in the model file, or fit a model to these data."
            )
        factor = clock.length(Duration(1.0, self.time_unit))

        def named(duration: Duration) -> Duration:
            return Duration(duration.amount, duration.unit or self.time_unit)

        window = self.settings.window
        return replace(
            self,
            time=self.time.stretched(factor),
            nested=tuple(replace(t, time=t.time and t.time.stretched(factor)) for t in self.nested),
            space_per_time=self.space_per_time and self.space_per_time / factor,
            time_unit=clock.unit,
            settings=replace(self.settings, window=window and named(window)),
            cycles=tuple(replace(cycle, period=named(cycle.period)) for cycle in self.cycles),
        )

    def for_observations(self, observations: Observations) -> Model:
        """The model on the data's clock, with a covariance that is positive definite on them,
        and its ``variance_scale`` worked into its sills.

        A variogram without a sill is subtracted from a constant, which ordinary kriging does
        not feel. For r^ω the constant must pass a multiple of Γ(1 − ω/2) times the variogram
        across the data.
        """
        model = self.on_clock(observations.clock)
        if model.variance_scale != 1:
            model = replace(model.scaled(model.variance_scale), variance_scale=1.0)
        if model.is_bounded:
            return model
        distance = float(np.linalg.norm(np.ptp(observations.sites.positions, axis=0)))
        span = float(np.ptp(observations.time))
        ceiling = sum(
            term.weight * s.sill * (1 + lag / s.range / min(s.ratio, 1)) ** (s.shape or 1)
            * math.gamma(1 - (s.shape or 1) / 2)
            for term in model.terms
            for lag in [math.hypot(distance, span * term.space_per_time) if term.space else span]
            for s in term.factors[0].structures
            if s.type in UNBOUNDED
        )  # fmt: skip
        return replace(model, ceiling=2 * ceiling)
