"""The way from the readings to the residuals that a model describes, and back.

value → a number for each censored one → transform
      → less the known mean and the effects of covariates → less the cycles or the trend → residual
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..kriging.estimates import Estimates, Query
from ..model import transforms
from ..model.model import Model
from ..model.recipe import Cycle, Transform
from ..runtime.feedback import Feedback
from ..trend.field import TrendField
from ..trend.fit import fit_cycles
from ..trend.trend import Trend
from .censoring import substitute
from .distribution import Z_95, Distribution
from .intermittency import UNKNOWN, Record, Wetness, cut_off_gaussian


class Chain:
    """Takes the transform, the known mean and the cycles or the trend off some observations.

    The known mean is ``observations.mean`` where it varies, else ``mean``, in the units of the
    values. With ``centre``, the data's own mean serves where nothing else gives the level. A
    trend holds the level itself, so no mean is taken off beside it. ``effects`` is what covariates
    add at each observation; whoever passes it adds them back.

    ``scaled`` holds the transformed values less the known mean, ``trend`` the given trend or the
    fitted cycles, and ``field`` that trend laid over the data.
    """

    def __init__(
        self,
        observations: Observations,
        transform: Transform | None = None,
        cycles: tuple[Cycle, ...] = (),
        trend: Trend | None = None,
        *,
        mean: float | None = None,
        centre: bool = False,
        effects: np.ndarray | float = 0.0,
        feedback: Feedback | None = None,
    ) -> None:
        self.transform, feedback = transform or Transform(), feedback or Feedback()
        if trend is not None and (self.transform.kind != "none" or cycles):
            raise ChronoKrigeError(
                "The model records its own transform or cycles, so it does not describe the "
                "residuals of TREND; leave TREND out, or fit a model to a sample variogram made "
                "with it."
            )
        self.mean_varies = observations.mean is not None and trend is None
        has_level = self.mean_varies or trend is not None or bool(cycles)
        if has_level and not self.mean_varies and (mean or observations.mean is not None):
            holder = "TREND holds" if trend else "the model's cycles hold"
            feedback.warn(f"The known mean is not used, as {holder} the level of the values.")
        self.guesses_mean = centre and mean is None and not has_level
        self._observations = observations = substitute(observations)
        values, self._mean = transforms.forward(self.transform, observations.value) - effects, 0.0
        if self.guesses_mean:
            self._mean = float(values.mean())
            feedback.info(f"No MEAN was given, so that of the data is used: {self._mean:.6g}.")
        elif mean is not None and not has_level:
            self._mean = float(transforms.forward(self.transform, [mean])[0])
        self.scaled = replace(observations, value=values - self.level(observations.mean), mean=None)
        self.trend = fit_cycles(self.scaled, cycles) if cycles else trend
        self.field = TrendField(self.trend, self.scaled, feedback) if self.trend else None

    @cached_property
    def residuals(self) -> Observations:
        """What the model's variogram describes."""
        return self.field.residuals if self.field else self.scaled

    @cached_property
    def record(self) -> Record | None:
        """How wet each time was, if the transform gives zeros a chance of their own."""
        return Record(self._observations, self.transform.exponent) if self.transform.zeros else None

    def residuals_of(self, values: np.ndarray) -> np.ndarray:
        """The residual that each observation would have with another value."""
        with np.errstate(divide="ignore"):
            other = transforms.forward(self.transform, values, check=False)
        own = transforms.forward(self.transform, self._observations.value)
        return self.residuals.value + other - own

    def level(self, mean: np.ndarray | None) -> float | np.ndarray:
        """The known mean on the model's scale. ``mean`` is that at the targets, if it varies."""
        if not self.mean_varies:
            return self._mean
        if mean is None:
            raise ChronoKrigeError(
                "The mean of MEAN_FIELD is known only at the stations; give it for the "
                "targets too, as MEAN_RASTER or as a field of TARGETS with the same name."
            )
        return transforms.forward(self.transform, mean)

    def trend_at(self, query: Query) -> tuple[np.ndarray, np.ndarray] | None:
        """The trend and its variance at a query's targets, averaged over their time span.

        Over a cell the trend is taken at the centre.
        """
        if self.field is None:
            return None
        at = self.field.at_cells if query.crossed else self.field.at_points
        value, variance = at(query.positions, query.times + query.support.times[0])
        for offset in query.support.times[1:]:
            value = value + at(query.positions, query.times + offset)[0]
        return value / len(query.support.times), variance

    def restore(
        self,
        estimates: Estimates,
        model: Model,
        trend: tuple[np.ndarray, np.ndarray] | None,
        mean: np.ndarray | None,
        intervals: bool,
        wetness: Wetness | None = None,
    ) -> Estimates:
        """Bring kriged residuals back to the scale of the values. ``trend`` has its variance.

        With ``intervals`` come `median`, `lower_95` and `upper_95`, and `centre` and `spread` keep
        the Gaussian on the model's scale. ``wetness`` is that of the targets' times.
        """
        fields, level = estimates.fields, self.level(mean)
        centre, variance = estimates.allocate("estimate"), estimates.allocate("variance")
        np.maximum(variance, 0, out=variance)
        if trend is not None:
            level = level + trend[0]
            variance += trend[1]
            fields["trend"] = np.broadcast_to(trend[0], centre.shape)
        if np.any(level):
            centre += level
            variance[np.isnan(centre)] = np.nan
            if "local_mean" in fields:
                fields["local_mean"] += level
        if self.transform.zeros:
            root = transforms.to_root(self.transform, centre, variance)
            centre, spread = cut_off_gaussian(self.transform.zeros, *root, wetness or UNKNOWN)
            centre, variance = transforms.from_root(self.transform, centre, np.square(spread))
        distribution = Distribution(self.transform, centre, variance, model.minimum, model.maximum)
        fields["estimate"], fields["variance"] = distribution.moments()
        if intervals:
            fields |= {"centre": centre, "spread": distribution.spread}
            for name, score in (("median", 0.0), ("lower_95", -Z_95), ("upper_95", Z_95)):
                fields[name] = distribution.quantile(score)
        return estimates
