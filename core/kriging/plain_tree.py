"""The numpy twin of the search in `tree`, which describes its arguments.

scipy's tree proposes each target's nearest items, and those are then measured exactly. Where an
item beyond them could still be chosen, more are proposed.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

_TARGETS_AT_ONCE = 1_024  # in order of time, so that their windows leave few items to search
_PAIRS_AT_ONCE = 100_000  # of a target and an item
_ROUNDING = 1 - 1e-9  # scipy's distance may differ from ours in its last digits


def find_neighbours(
    tree: tuple[np.ndarray, np.ndarray, np.ndarray],
    readings: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    limits: tuple[int, int, int, float, float],
    targets: np.ndarray,
    excluded: np.ndarray,
    found: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill a row of ``found`` with each target's observations."""
    rows, series = tree[2], _Series(*readings)
    most, _, per_item, radius, space_per_time = limits
    # Time can count in the proposals only where each item has one time.
    scale = np.array([1, 1, 1, space_per_time if (rows[:, 3] == rows[:, 4]).all() else 0])
    by_time, live = np.argsort(targets[:, 3], kind="stable"), None
    counts[:] = 0
    for left in _parts(by_time, _TARGETS_AT_ONCE):
        since, until = targets[left, 4].min(), targets[left, 5].max()
        earlier, live = live, np.flatnonzero((rows[:, 3] <= until) & (rows[:, 4] >= since))
        if earlier is None or not np.array_equal(earlier, live):
            proposer = cKDTree(rows[live, :4] * scale, balanced_tree=False)
        wanted = most + most // 4 + 2
        while len(left) and len(live):
            wanted, unsure = min(wanted, len(live)), []
            for part in _parts(left, max(1, _PAIRS_AT_ONCE // wanted)):
                if wanted == len(live):
                    items, beyond = np.broadcast_to(live, (len(part), wanted)), np.inf
                else:
                    distances, nearest = proposer.query(targets[part, :4] * scale, wanted)
                    items, beyond = live[np.sort(nearest)], distances[:, -1] ** 2 * _ROUNDING
                items, reach = _choose(rows, series, limits, targets[part], excluded[part], items)
                farthest = np.inf if scale[3] else radius**2
                sure = (wanted == len(live)) | (np.minimum(reach, farthest) < beyond)
                unsure.append(part[~sure])
                part, items = part[sure], items[sure]
                row, taken = series.readings_of(items, targets[part], excluded[part], per_item)
                counts[part, 0] = np.bincount(row, minlength=len(part))
                counts[part, 1] = (items >= 0).sum(axis=1)
                found[part[row], _ranks(counts[part, 0])] = taken
            left, wanted = np.concatenate(unsure), 3 * wanted


def _choose(
    rows: np.ndarray,
    series: _Series,
    limits: tuple[int, int, int, float, float],
    targets: np.ndarray,
    keys: np.ndarray,
    items: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The best of each target's ascending ``items``, padded with −1.

    Also the squared distance within which another item would change that choice.
    """
    most, per_sector, _, radius, space_per_time = limits
    east, north, up = (rows[items, axis] - targets[:, axis, None] for axis in range(3))
    ground = east * east + north * north + up * up
    wait = series.waits(items, targets, keys)
    usable = np.isfinite(wait) & (ground <= radius * radius)
    total = np.where(usable, ground + (space_per_time * np.where(usable, wait, 0)) ** 2, np.inf)
    if per_sector:
        order = np.argsort(total, axis=1, kind="stable")
        items, total, sector = (
            np.take_along_axis(array, order, 1)
            for array in (items, total, (east < 0) + 2 * (north < 0))
        )
        for inside in (sector == number for number in range(4)):
            total[inside & (inside.cumsum(axis=1) > per_sector)] = np.inf
    order = np.argsort(total, axis=1, kind="stable")[:, :most]
    items, total = np.take_along_axis(items, order, 1), np.take_along_axis(total, order, 1)
    return np.where(np.isfinite(total), items, -1), total[:, -1]


class _Series:
    """The readings, item by item and in order of time."""

    def __init__(
        self, starts: np.ndarray, times: np.ndarray, keys: np.ndarray, indexes: np.ndarray
    ) -> None:
        self._starts, self._times, self._keys, self._indexes = starts, times, keys, indexes
        self._distinct, rank = np.unique(times, return_inverse=True)
        item = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        self._codes = item * len(self._distinct) + rank  # ascending
        # Readings that are held out together lie in runs, which one step passes over.
        edges = np.concatenate([[0], np.flatnonzero(np.diff(keys)) + 1, [len(keys)]])
        self._passing = np.repeat([edges[:-1] - 1, edges[1:]], np.diff(edges), axis=1)

    def waits(self, items: np.ndarray, targets: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """The time from each target to each item's nearest usable reading; infinite for none."""
        after = self._first_from(items, np.clip(*targets[:, 3:].T)[:, None])
        limits = targets.T[3:, :, None], keys[:, None]
        return np.minimum(
            self._next(items, after - 1, 0, *limits)[1], self._next(items, after, 1, *limits)[1]
        )

    def readings_of(
        self, items: np.ndarray, targets: np.ndarray, keys: np.ndarray, most: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ``most`` usable readings of each item (0 is all): their target, and observation."""
        row, column = np.nonzero(items >= 0)
        items, times, keys = items[row, column], targets[row, 3:].T, keys[row]
        if most:
            end = self._first_from(items, np.clip(*times))
            first = end.copy()
            for _ in range(most):
                before, since = self._next(items, first - 1, 0, times, keys)
                after, until = self._next(items, end, 1, times, keys)
                first = np.where(np.isfinite(since) & (since <= until), before, first)
                end = np.where(until < since, after + 1, end)
        else:
            first = self._first_from(items, times[1])
            end = self._first_from(items, np.nextafter(times[2], np.inf))
        owner = np.repeat(np.arange(len(items)), end - first)
        at = first[owner] + _ranks(end - first)
        usable = self._keys[at] != keys[owner]
        return row[owner[usable]], self._indexes[at[usable]]

    def _first_from(self, items: np.ndarray, times: np.ndarray) -> np.ndarray:
        codes = items * len(self._distinct) + np.searchsorted(self._distinct, times)
        return np.searchsorted(self._codes, codes)

    def _next(
        self, items: np.ndarray, at: np.ndarray, later: int, times: np.ndarray, keys: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first usable reading from ``at``, ``later`` (1) or earlier (0), and its lag."""
        held = self._keys.take(at, mode="wrap") == keys
        inside = (at >= self._starts[items]) & (at < self._starts[items + 1])
        if held.any():
            at = np.where(held, self._passing[later].take(at, mode="wrap"), at)
            inside &= (at >= self._starts[items]) & (at < self._starts[items + 1])
        time = self._times.take(at, mode="wrap")
        inside &= (time >= times[1]) & (time <= times[2])
        return at, np.where(inside, np.abs(time - times[0]), np.inf)


def _parts(array: np.ndarray, size: int) -> list[np.ndarray]:
    return [array[start : start + size] for start in range(0, len(array), size)]


def _ranks(lengths: np.ndarray) -> np.ndarray:
    """0, 1, 2 and so on up to each length, one after another."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
