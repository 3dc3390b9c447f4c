"""Finds the covariates that add nothing to a constant and to those before them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .observations import Covariate

_ROUNDING = 1e-12  # of its size; a column that varies by less is constant
# Of its length. A kriging system squares this, and then keeps only six of its sixteen digits.
_COLLINEAR = 1e-5


def orthogonalise(
    columns: Sequence[Covariate], values: np.ndarray
) -> tuple[np.ndarray, dict[int, str]]:
    """An orthonormal basis of the centred columns (Gram-Schmidt), and why any is not in it."""
    basis, faults = np.empty((len(values), 0)), {}
    for index, (name, column) in enumerate(zip(columns, values.T)):
        centred = column - column.mean()
        rest = centred - basis @ (basis.T @ centred)
        if np.ptp(column) <= _ROUNDING * np.abs(column).max():
            faults[index] = f"The covariate '{name}' is constant, so it explains nothing"
        elif np.linalg.norm(rest) < _COLLINEAR * np.linalg.norm(centred):
            earlier = ", ".join(dict.fromkeys(f"'{other.name}'" for other in columns[:index]))
            faults[index] = (
                f"The covariate '{name}' is collinear with {earlier}, so their effects cannot be "
                "told apart"
            )
        else:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return basis, faults
