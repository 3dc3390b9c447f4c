"""What a model expects the classes of a sample variogram to hold."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..model.model import Model
from ..variogram.sample import SampleVariogram

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)  # exact to degree 9 across a sector


@dataclass(frozen=True, eq=False)
class ClassLags:
    """Lag classes, set up for evaluating many models.

    A class takes in pairs up to ``half_angle`` to either side of its azimuth, which blurs
    anisotropy. An anisotropic model is therefore averaged over that sector.
    """

    distance: np.ndarray
    duration: np.ndarray
    azimuth: np.ndarray
    half_angle: np.ndarray

    @classmethod
    def of(cls, sample: SampleVariogram) -> ClassLags:
        return cls(sample.distance, sample.duration, sample.azimuth, sample.half_angle)

    def gamma(self, model: Model) -> np.ndarray:
        if all(s.is_isotropic for term in model.terms if term.space for s in term.space.structures):
            return model.sill - model.covariance(self._centres)[0]
        return model.sill - _WEIGHTS @ model.covariance(self._sectors) / 2

    @cached_property
    def _centres(self) -> np.ndarray:
        return self._lags(np.zeros(1))

    @cached_property
    def _sectors(self) -> np.ndarray:
        return self._lags(_NODES)

    def _lags(self, nodes: np.ndarray) -> np.ndarray:
        angle = np.radians(np.nan_to_num(self.azimuth) + nodes[:, None] * self.half_angle)
        east, north = self.distance * np.sin(angle), self.distance * np.cos(angle)
        return np.array(np.broadcast_arrays(east, north, 0.0, self.duration))


def class_means(
    model: Model,
    distance: ArrayLike,
    duration: ArrayLike,
    azimuth: ArrayLike,
    half_angle: ArrayLike,
) -> np.ndarray:
    """The model's γ for classes. The arguments broadcast; an azimuth of NaN is any direction."""
    return ClassLags(*np.broadcast_arrays(distance, duration, azimuth, half_angle)).gamma(model)


def expected_gamma(model: Model, sample: SampleVariogram) -> np.ndarray:
    """The model's γ for each class of a sample that is in the model's time unit."""
    return ClassLags.of(sample).gamma(model)
