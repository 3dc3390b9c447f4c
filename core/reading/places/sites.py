"""Gathers rows into sites, and sites into the groups that a jack-knife leaves out together."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ...data.frame import Frame
from ...data.observations import Sites
from ...runtime.feedback import Feedback
from ..table import counted, quoted
from .ground import choose_frame

MERGED_WITHIN = 0.02  # metres; closer places are one site, or a kriging system would be singular
GROUPED_WITHIN = 1.0  # metres; closer sites would give each other away in a jack-knife


def gather_sites(
    points: np.ndarray,
    crs: str | None,
    stations: tuple[np.ndarray, np.ndarray] | None,
    feedback: Feedback,
) -> tuple[Frame, Sites, np.ndarray]:
    """The frame, the sites in order of x and y, and each row's site.

    ``stations`` holds each row's index into the sorted station ids (-1 for none), and those ids.
    """
    distinct, place = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
    places = np.column_stack([distinct.real, distinct.imag])
    frame = choose_frame(places, crs, feedback)
    positions = frame.positions(places[:, 0], places[:, 1])
    # On a small plot, or in unknown units, the distances shrink with the extent of the data.
    reach = np.ptp(positions, axis=0).max() * (1e-4 if crs else 1e-6) + 1e-9
    near, distances = _near_pairs(positions, min(GROUPED_WITHIN, 10 * reach))
    merged = _components(len(places), near[:, distances <= min(MERGED_WITHIN, reach)])
    first = np.unique(merged, return_index=True)[1]
    if len(first) < len(places):
        feedback.info(
            f"Merged {counted(len(places) - len(first), 'place')} with another that lies within "
            f"{min(MERGED_WITHIN, reach):.2g} m."
        )
    site, links = merged[place], merged[near]
    names = np.full(len(first), "", dtype=object)
    if stations is not None:
        links = np.hstack([links, _name_sites(names, site, *stations, feedback)])
    unnamed = names == ""
    names[unnamed] = list(map("{:.10g} {:.10g}".format, *places[first[unnamed]].T.tolist()))
    return (
        frame,
        Sites(positions[first], places[first], names, _components(len(first), links)),
        site,
    )


def _near_pairs(positions: np.ndarray, within: float) -> tuple[np.ndarray, np.ndarray]:
    """Each place with its few nearest. All pairs would be too many for a parked GPS receiver."""
    tree = cKDTree(positions, balanced_tree=False)
    distances, nearest = tree.query(positions, k=6, distance_upper_bound=within)
    place, rank = np.nonzero(np.isfinite(distances))
    return np.array([place, nearest[place, rank]]), distances[place, rank]


def _components(count: int, links: np.ndarray) -> np.ndarray:
    """Labels from 0, shared by whatever the (2, links) array joins, in order of first member."""
    graph = coo_matrix((np.ones(links.shape[1]), (links[0], links[1])), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _name_sites(
    names: np.ndarray, site: np.ndarray, station: np.ndarray, ids: np.ndarray, feedback: Feedback
) -> np.ndarray:
    """Write station ids into ``names``, and return the links between sites that share one."""
    pairs = np.unique((station * len(names) + site)[station >= 0])
    station, site = np.divmod(pairs, len(names))
    names[site] = ids[station]
    crowded = np.bincount(site, minlength=1)[site] > 1
    labels: dict[int, list[str]] = {}
    for one, label in zip(site[crowded].tolist(), ids[station[crowded]]):
        labels.setdefault(one, []).append(label)
    for one, found in labels.items():
        names[one] = " + ".join(found[:3]) + (" + ..." if len(found) > 3 else "")
    if shared := list(labels):
        feedback.info(
            f"Several station ids share one place at {counted(len(shared), 'site')}, such as "
            f"{quoted(names[shared[0]])}; each such site counts as one station."
        )
    again = np.flatnonzero(np.diff(station) == 0)
    if moving := len(np.unique(station[again])):
        feedback.info(
            f"More than one place was found for {counted(moving, 'station id')}, "
            f"such as {quoted(ids[station[again[0]]])}; each row keeps its own place, and a "
            "jack-knife leaves the whole station out."
        )
    return np.array([site[again], site[again + 1]])
