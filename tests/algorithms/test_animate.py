"""A film from layers of the project."""

import numpy as np
import pytest
from chronokrige.core.rasters.style import RAMPS, ColourScale, stack_style
from PIL import Image, ImageSequence
from qgis.core import QgsProcessingException, QgsProject, QgsRasterLayer, QgsVectorLayer
from raster_samples import NORTH, WEST, grid, save_stack


@pytest.fixture
def stack(tmp_path):
    return save_stack(tmp_path / "a.tif", grid(), np.array([0.0, 40.0, 80.0])[:, None, None])


def test_a_film_has_the_colours_of_the_layer_and_its_overlays(run, tmp_path, stack):
    style = stack.with_suffix(".qml")
    style.write_text(style.read_text().replace("#21918c", "#ff0000"))
    layer = QgsProject.instance().addMapLayer(QgsRasterLayer(str(stack)))
    (tmp_path / "s.csv").write_text(f"x,y\n{WEST + 500},{NORTH - 500}\n")
    uri = f"{(tmp_path / 's.csv').as_uri()}?xField=x&yField=y&crs=EPSG:32632"
    stations = QgsProject.instance().addMapLayer(QgsVectorLayer(uri, "s", "delimitedtext"))
    options = {"OVERLAYS": [stations], "START": "2005-03-02", "SIZE": 280}
    with Image.open(
        run("animate", INPUT=layer, **options, OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"]
    ) as film:
        first = np.asarray(film.convert("RGB"))
        assert film.n_frames == 2
    assert first[150, 150].tolist() == pytest.approx((255, 0, 0), abs=6)
    assert tuple(first[75, 31]) == (255, 255, 255)


def test_a_logarithmic_ramp_tells_small_values_apart(run, tmp_path):
    values = np.array([3.0, 10.0, 10_000.0])[:, None, None]
    stack = save_stack(tmp_path / "a.tif", grid(), values)
    scale = ColourScale("decades", 1.0, 10_000.0)
    stack.with_suffix(".qml").write_text(stack_style(scale, grid().period))
    layer = QgsProject.instance().addMapLayer(QgsRasterLayer(str(stack)))
    run("animate", INPUT=layer, SIZE=280, OUTPUT=tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as film:
        seen = [frame.convert("RGB").getpixel((150, 150)) for frame in ImageSequence.Iterator(film)]
    expected = [list(bytes.fromhex(RAMPS["decades"].split()[stop])) for stop in (1, 2, 8)]
    np.testing.assert_allclose(seen, expected, atol=3)


def test_an_overlay_without_geometry_is_refused(run, tmp_path, stack):
    (tmp_path / "s.csv").write_text("a,b\n1,2\n")
    with pytest.raises(QgsProcessingException, match="OVERLAYS"):
        run("animate", INPUT=stack, OVERLAYS=[tmp_path / "s.csv"], OUTPUT=tmp_path / "a.gif")
    assert not (tmp_path / "a.gif").exists()
