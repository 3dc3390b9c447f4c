"""The nodes of zones of awkward shapes."""

import numpy as np
import pytest
import rasterio
from chronokrige.core.data.frame import Frame
from chronokrige.core.prediction.means.lattice import lay_nodes, reaches_beyond
from chronokrige.core.rasters.extent import Mask
from chronokrige.core.rasters.source import Raster


def square(x, y, side):
    return [np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * side + [x, y]]


def centre(lattice):
    return lattice.shares @ lattice.average(lattice.coordinates)


def test_a_ring_that_crosses_itself_has_both_its_loops_and_few_nodes():
    ring = np.array([[0, 0], [1e5, 1e5], [1e5, 0], [0, 1e5 + 1], [0, 0]])
    lattice = lay_nodes(Mask([[ring]]), Frame(None), 1e9)
    assert 100 < len(lattice.shares) < 1000
    assert centre(lattice) == pytest.approx([5e4, 5e4], rel=0.01)


def test_small_parts_far_apart_count_by_their_areas():
    lattice = lay_nodes(Mask([square(0, 0, 10), square(5e5, 5e5, 20)]), Frame(None), 1e9)
    assert centre(lattice) == pytest.approx([4e5, 4e5], rel=1e-3)


@pytest.mark.parametrize("parts", [[square(178, 0, 4)], [square(178, 0, 2), square(-180, 0, 2)]])
def test_weights_from_both_ends_of_a_global_raster_count_across_180_degrees(tmp_path, parts):
    amounts = np.where(np.arange(360) < 180, 3, 1) * np.ones((1, 20, 1))
    cells = {"transform": rasterio.Affine(1, 0, -180, 0, -1, 10), "crs": "EPSG:4326"}
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 360, 20, 1, dtype="float64", **cells
    ) as file:
        file.write(amounts)
    zone, weights = Mask(parts, "EPSG:4326"), Raster.open(tmp_path / "a.tif")
    lattice = lay_nodes(zone, Frame("EPSG:4326", centre=(180, 0)), 1e10, weights)
    east = lattice.average(lattice.coordinates)[:, 0] % 360 > 180
    assert lattice.shares[east].sum() == pytest.approx(0.75) and not reaches_beyond(zone, weights)
