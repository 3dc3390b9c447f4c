"""The names that parameters and files may take. Dialogs read them before numpy is loaded."""

FAMILIES = ("product-sum", "product", "sum", "metric", "sum-metric", "gneiting", "nested")
ESTIMATORS = (
    "classical",
    "cressie-hawkins",
    "madogram",
    "rodogram",
    "covariogram",
    "correlogram",
)
METHODS = ("ordinary", "simple", "external-drift", "universal")
DRIFT_TERMS = ("x", "y", "t", "xx", "yy", "tt", "xy", "xt", "yt")
SCHEMES = ("station", "observation", "time", "forecast")
TRANSFORMS = ("none", "square-root", "log", "box-cox")
TREND_METHODS = ("moving-average", "harmonics", "surface", "median-polish")
LAYOUTS = (
    "long",
    "station-columns",
    "date-columns",
    "hour-columns",
    "day-columns",
    "month-columns",
)
TIME_UNITS = ("second", "minute", "hour", "day", "week", "month", "year")
STATISTICS = ("mean", "maximum", "minimum", "sum", "count-above")
ANISOTROPIES = ("none", "geometric", "zonal")
SPACE_UNITS = {"metre": 1.0, "kilometre": 1000.0, "foot": 0.3048}  # in metres
FITTINGS = ("likelihood", "space-first", "jack-knife", "least-squares")
OUTLIERS = ("exclude", "keep")
SIMULATION_ALGORITHMS = ("term-by-term", "sequential")
SIMULATION_SCALES = ("normal-score", "none")
BAND_EDGES = "chronokrige/band_edges"  # a custom property in the style of a stack
DIRECTIONS = ("east", "north", "number")
