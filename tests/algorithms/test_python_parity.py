"""Python reaches every algorithm, and every parameter under its own name."""

import inspect

from chronokrige import core
from qgis.core import QgsApplication

RENAMED = {
    "input": {"points", "variogram", "stack", "table", "path", "source"},
    "input_crs": {"crs"},
    "covariate_fields": {"covariates"},
    "target_time_field": {"time"},
    "cloud_size": {"cloud"},
}
NEED_QGIS = {"animate"}  # for its overlay layers
# In Python these two return plain tables, whose coordinates stay in their fields.
MAKE_POINTS = {"importlegacy: input_crs", "widetolong: input_crs"}
MAKE_POINTS |= {"widetolong: x_field", "widetolong: y_field"}
FUNCTIONS = {name.replace("_", ""): name for name in core.__all__} | {"krige": "interpolate"}


def test_every_parameter_has_a_keyword(qgis_application):
    missing = []
    for algorithm in QgsApplication.processingRegistry().providerById("chronokrige").algorithms():
        if algorithm.name() in NEED_QGIS:
            continue
        keywords = inspect.signature(getattr(core, FUNCTIONS[algorithm.name()])).parameters
        for parameter in algorithm.parameterDefinitions():
            key = parameter.name().lower()
            names = {key, key.removesuffix("_field"), *RENAMED.get(key, ())}
            if not parameter.isDestination() and names.isdisjoint(keywords):
                missing.append(f"{algorithm.name()}: {key}")
    assert set(missing) <= MAKE_POINTS
