"""The parameters that every mapping algorithm shares, as QGIS hands them over."""

import numpy as np
import pytest
import samples
from chronokrige.core.rasters.stack import read_stack
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorLayer,
)
from raster_samples import noise, save_raster
from rasterio.transform import from_origin

STATIONS = {
    "INPUT": samples.PM10_FORTNIGHT,
    "VALUE_FIELD": "pm10",
    "TIME_FIELD": "date",
    "X_FIELD": "x",
    "Y_FIELD": "y",
    "INPUT_CRS": "EPSG:32632",
    "OUTPUT": "TEMPORARY_OUTPUT",
}
DEGREES = from_origin(5, 56, 0.2, 0.2)


@pytest.fixture
def maps(run):
    return lambda **parameters: read_stack(run("idw", **STATIONS, **parameters)["OUTPUT"])


@pytest.mark.parametrize("suffix", ["", " [EPSG:32632]"])
def test_an_extent_is_in_the_data_s_crs_whatever_the_project_s(maps, suffix):
    QgsProject.instance().setCrs(QgsCoordinateReferenceSystem("EPSG:3857"))
    grid = maps(EXTENT=f"280100,920100,5230000,6110000{suffix}", PIXEL_SIZE=40_000).grid
    assert (grid.affine, grid.shape) == (from_origin(280_100, 6_110_000, 4e4, 4e4), (14, 22, 16))


def test_another_crs_and_other_times(maps):
    times = {"START": "2005-03-02", "END": "2005-03-03", "STEP": "PT12H"}
    grid = maps(
        EXTENT="6,15,47,55 [EPSG:4326]", PIXEL_SIZE=0.5, TARGET_CRS="EPSG:4326", **times
    ).grid
    assert (grid.crs, grid.shape) == ("EPSG:4326", (3, 16, 18))


def test_a_curved_mask_in_another_crs(maps):
    mask = QgsVectorLayer("CurvePolygon?crs=EPSG:4326", "circle", "memory")
    circle = QgsFeature()
    circle.setGeometry(QgsGeometry.fromWkt("CurvePolygon(CircularString(8 51, 12 51, 8 51))"))
    mask.dataProvider().addFeatures([circle, QgsFeature()])
    mapped = np.isfinite(maps(MASK=mask, PIXEL_SIZE=2000, END="2005-01-24").read()[0])
    assert mapped.mean() == pytest.approx(np.pi / 4, abs=0.03)


def test_a_template_layer_s_own_crs_and_no_data_are_honoured(maps, tmp_path):
    values = np.arange(12.0).reshape(3, 4)
    layer = QgsRasterLayer(str(save_raster(tmp_path / "t.tif", values, DEGREES, None)))
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(2, 3)])
    stack = maps(TEMPLATE=layer)
    assert (stack.grid.crs, stack.grid.affine) == ("EPSG:4326", DEGREES)
    assert np.array_equal(np.isnan(stack.read()[0]), np.isin(values, [2, 3]))


def test_covariate_rasters_give_the_cells_and_their_gaps(run, tmp_path):
    height, land = noise((55, 60)), np.indices((55, 60), dtype=np.uint8)[0] // 25
    height[10, 0] = np.nan
    land[50:] = 1
    results = run(
        "krige",
        **STATIONS,
        MODEL=samples.REFERENCE / "model_product_sum.json",
        EXTENT="5,17,45,56 [EPSG:4326]",
        COVARIATE_RASTERS=[save_raster(tmp_path / "height.tif", height, DEGREES, "EPSG:4326")],
        CATEGORY_RASTERS=[save_raster(tmp_path / "land.tif", land, DEGREES, "EPSG:4326")],
    )
    stack = read_stack(results["OUTPUT"])
    assert stack.grid.affine == DEGREES
    assert np.array_equal(np.isnan(stack.read()[0]), np.isnan(height))
    assert "land is read as categories" in results.log
    assert "height has no value in 1 of 3,300 cells" in results.log


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"PIXEL_SIZE": 0.01}, r"would have [\d,]+ cells"),
        ({"STEP": "1 second"}, "1,123,201 time steps"),
        ({"PIXEL_SIZE": 100, "STEP": "20 seconds"}, "GB, but their disk has"),
        ({"TARGET_CRS": "EPSG:1"}, "TARGET_CRS"),
        ({"EXTENT": "1,2,3"}, "EXTENT"),
    ],
)
def test_mistakes_are_named(maps, parameters, message):
    with pytest.raises(QgsProcessingException, match=message):
        maps(**parameters)
