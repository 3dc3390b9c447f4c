"""Sample variograms made from known models."""

import numpy as np
from chronokrige.core.model.model import Model
from chronokrige.core.model.structures import Marginal, Structure
from chronokrige.core.variogram.sample import SampleVariogram


def marginal(nugget, *structures):
    return Marginal(nugget, tuple(Structure(*structure) for structure in structures))


SPACE = marginal(2, ("exponential", 8, 90_000))
TIME = marginal(1, ("spherical", 11, 6))
PRODUCT_SUM = Model("product-sum", SPACE, TIME, global_sill=16)


def exact_sample(model, azimuths=(np.nan,), half_angle=0.0, times=13):
    """The model's own values in 15 distance classes of 10 km and `times` daily lags."""
    distances = np.r_[0, np.arange(15) * 10_000 + 5_000.0]
    grids = np.meshgrid(azimuths, np.arange(float(times)), distances, indexing="ij")
    azimuth, u, h = (grid.ravel() for grid in grids)
    turns = (np.arange(200)[:, None] + 0.5) / 100 - 1 if half_angle else np.zeros((1, 1))
    gamma = model.variogram(h, u, np.nan_to_num(azimuth) + turns * half_angle).mean(axis=0)
    pairs = np.where(h + u > 0, 1000 + h // 10, 0).astype(int)
    spread = np.where(np.isnan(azimuth), 90.0, half_angle)
    gamma = np.where(pairs > 0, gamma, np.nan)
    return SampleVariogram(u, h, pairs, h, u, gamma, azimuth, spread, "day", variance=model.sill)
