"""The order in which tables list stations."""

from __future__ import annotations

import re

import numpy as np

from ..data.observations import Observations


def by_name(observations: Observations) -> np.ndarray:
    """The sites that have values, by name, with station 8 before station 11."""

    def key(site: int) -> str:
        name = str(observations.sites.names[site]).casefold()
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)

    return np.array(sorted(np.flatnonzero(np.bincount(observations.site)), key=key))
