"""Kriging from the whole series, for a network of any size."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...runtime.parallel import share_out
from ..cache import Once, once
from ..estimates import Estimates, Holdout, Query
from ..network import Network
from ..patches import Patches, Share, Sizes
from .smoother import Caches, Part, Smoother

# The smoother's cost grows with the cube of the stations that are read at once, or with their
# square if they take turns. Beyond these counts, patches are the cheaper.
_MOST_TOGETHER, _MOST_IN_TURN = 100, 250
_STEPS_IN_TURN = 400_000_000  # bytes; they hold the filter of 200 wells with six states each
# Such patches add about 0.2 % to the error, where the model is right.
_SIZES = Sizes(cluster=32, patch=48, blend=0.25)
_MOST_KEPT = 2_000_000_000  # bytes; they hold two years of hours at 100 stations
_DIAGNOSED_AT_ONCE = 16_000  # targets whose lists of neighbours take tens of megabytes


class WholeSeries:
    """Offers what `Network` does. ``windowed`` still gives the diagnostics."""

    def __init__(self, windowed: Network | Patches[Network]) -> None:
        self.windowed, self.observations, self.plan = windowed, windowed.observations, windowed.plan
        self.made = Once()

    @property
    @once
    def series(self) -> Smoother | Patches[Smoother]:
        most, caches = _MOST_TOGETHER, Caches()
        if not self.observations.design.shares_times:
            most = _MOST_IN_TURN
            caches.steps.enlarge(_STEPS_IN_TURN)
        make = partial(Smoother, plan=self.plan, caches=caches, total=len(self.observations))
        if self.observations.site_count <= most:
            return make(self.observations)
        return Patches(self.observations, make, _SIZES)

    def krige(self, query: Query) -> Estimates:
        estimates = self.series.krige(replace(query, diagnose=False))
        if query.diagnose:
            described, count = Estimates(query.shape), len(query.positions)
            runs = [
                slice(at, at + _DIAGNOSED_AT_ONCE) for at in range(0, count, _DIAGNOSED_AT_ONCE)
            ]
            for run, part in share_out(lambda run: self.windowed.krige(query.select(run)), runs):
                described.insert((..., run), part)
            estimates.fields = described.fields | estimates.fields
        return estimates

    def keep_forms(self, times: int) -> None:
        """Make room for the smoother's results at so many times, which will be asked for again."""
        series = self.series
        smoothers = [series] if isinstance(series, Smoother) else series.networks
        each = sum(8 * one.features.count(with_stations=False) ** 2 for one in smoothers)
        # Two blocks of a job are at work at once, and sums take a little more.
        smoothers[0].caches.results.enlarge(min(int(2.2 * times * each), _MOST_KEPT))

    def krige_folds(self, values: np.ndarray, query: Query) -> Iterator[Part]:
        """As `Smoother.krige_folds`, but the parts may overlap, and are to be added up."""
        series = self.series
        if isinstance(series, Smoother):
            yield from series.krige_folds(values, query)
            return

        def krige(share: Share) -> list[Part]:
            patch, places, _ = share
            own = values[:, series.members[patch]]
            return list(series.networks[patch].krige_folds(own, query.select(places)))

        for (_, places, blend), parts in share_out(krige, series.shares(query.positions)):
            for some, times, found in parts:
                yield places[some], times, found * blend[some, None, None].astype(np.float32)

    def leave_out(self, holdout: Holdout) -> Estimates:
        """A whole station is estimated from a window, since each would take a filter of its own."""
        if holdout.scheme == "station":
            estimates = self.windowed.leave_out(holdout)
            if self.plan.model.adapts:
                variance = estimates.allocate("variance")
                variance *= self.series.factors_without_station(holdout)["factor"]
            return estimates
        if self.plan.filter_nugget:  # the closed form holds only for a target with the nugget
            return self.windowed.leave_out(holdout)
        estimates = self.series.leave_out(holdout)
        if holdout.diagnose:
            estimates.fields = self.windowed.leave_out(holdout).fields | estimates.fields
        return estimates
