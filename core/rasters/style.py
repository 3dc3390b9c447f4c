"""The QGIS style of a stack: one colour scale for all times, and each band's time range."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from html import escape

import numpy as np

from ..choices import BAND_EDGES
from .period import Period
from .rounding import round_outward, round_size

# Samples of viridis, magma and ColorBrewer's ramps, which read with weak colour vision. They are
# written out because matplotlib, which has them, is slow to import and needed only for reports.
RAMPS = {
    "estimate": "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725",
    "spread": "fcfdbf feca8d fd9467 f05f5e ca3e72 9c2e7f 6e1e81 400f74 140e36",
    "probability": "ffffcc ffeda0 fed976 feb24c fd8c3c fc4d2a e2191c bb0026 800026",
    "count": "ffffe5 fff7bc fee390 fec34f fe9829 eb6f14 cb4b02 983404 662506",
    "error": "124984 3681ba 7eb8d7 cae1ee f6f7f7 fcd5bf ec9374 c84440 8a0b25",
    "category": "a6cee3 1f78b4 b2df8a fb9a99 e31a1c fdbf6f cab2d6 6a3d9a ffff99 b15928",
}
RAMPS["decades"] = RAMPS["estimate"]  # on a logarithmic scale
_SAMPLE = 100_000  # values for the colour scale, which leaves 100 in each tail
_TAIL = 0.1  # per cent at either end that takes the end's colour, so one peak cannot flatten all
_LOG_TAIL = (
    5  # per cent at the low end of a logarithmic scale, which values near zero would stretch
)


@dataclass(frozen=True)
class ColourScale:
    """A ramp from ``low`` to ``high``. Values beyond take the colour of the nearer end."""

    ramp: str
    low: float
    high: float
    is_passed: tuple[bool, bool] = (False, False)  # whether values lie below it, and above it

    def end_labels(self) -> list[str]:
        """Such as ``≥ 60`` for an end that values pass, and else nothing."""
        texts = f"≤ {self.low:g}", f"≥ {self.high:g}"
        return [text if is_passed else "" for text, is_passed in zip(texts, self.is_passed)]

    def against(self, values: np.ndarray) -> ColourScale:
        return replace(
            self, is_passed=(bool((values < self.low).any()), bool((values > self.high).any()))
        )

    def stops(self, count: int) -> list[tuple[float, str]]:
        """Values that are evenly spaced on the scale, and their colours as ``#rrggbb``."""
        colours = RAMPS[self.ramp].split()
        channels = np.array([list(bytes.fromhex(colour)) for colour in colours]).T
        places = np.linspace(0, len(colours) - 1, count)
        mixed = np.array([np.interp(places, range(len(colours)), one) for one in channels]).T
        spaced = np.geomspace if self.ramp == "decades" else np.linspace
        values = spaced(self.low, self.high, count)
        return [
            (float(f"{value:.12g}"), "#" + bytes(colour.round().astype(np.uint8)).hex())
            for value, colour in zip(values, mixed)
        ]


def colour_scale(values: np.ndarray, ramp: str) -> ColourScale:
    """A scale between round numbers that holds nearly all the values."""
    values = values[np.isfinite(values)]
    if ramp == "decades":
        return _decades(values[values > 0])
    if ramp == "probability" or not len(values):
        return ColourScale(ramp, 0.0, 1.0)
    low, high = np.percentile(values.astype(float), [_TAIL, 100 - _TAIL])
    if ramp == "category" or high <= low or len(values) < 100 / _TAIL:
        low, high = float(values.min()), float(values.max())
    if ramp == "count":
        low, high = min(low, 0.0), max(high, 1.0)
    if ramp == "error":
        high = max(-low, high)
        low = -high
    span = max(high - low, 1e-5 * abs(high)) or 1.0
    return ColourScale(ramp, *round_outward(low, high, round_size(span / 12)))


def _decades(values: np.ndarray) -> ColourScale:
    """A logarithmic scale between powers of ten, for values above zero."""
    if not len(values):
        return ColourScale("estimate", 0.0, 1.0)
    low, high = np.log10(np.percentile(values.astype(float), [_LOG_TAIL, 100 - _TAIL]))
    return ColourScale("decades", 10.0 ** math.floor(low), 10.0 ** (math.floor(high) + 1))


class ValueSample:
    """An even sample, of bounded size, of the values that are written to a stack."""

    def __init__(self, total: int) -> None:
        self._stride = max(total // _SAMPLE, 1)
        while math.gcd(self._stride, 2 * 3 * 5 * 7) > 1:  # in step with no tile's width
            self._stride += 1
        self._next, self.ends = 0, np.full(2, np.nan)  # the lowest and the highest of them all
        self._parts = [np.empty(0, np.float32)]

    def add(self, values: np.ndarray) -> None:
        self.ends = np.array(
            [
                np.fmin.reduce(values, None, initial=self.ends[0]),
                np.fmax.reduce(values, None, initial=self.ends[1]),
            ]
        )
        part = values.flat[self._next :: self._stride]
        self._parts.append(part[np.isfinite(part)])
        self._next = (self._next - values.size) % self._stride

    @property
    def values(self) -> np.ndarray:
        return np.concatenate(self._parts)


def stack_style(scale: ColourScale, period: Period) -> str:
    """The text of a ``.qml`` file. QGIS reads the time ranges from 3.38, and in earlier
    versions the plugin reads the same times from a custom property.
    """
    stops, is_linear = scale.stops(len(RAMPS[scale.ramp].split())), scale.ramp != "decades"
    if not is_linear:  # QGIS draws a continuous legend on a linear axis, so it lists 1, 3, 10, …
        stops = scale.stops(2 * round(math.log10(scale.high / scale.low)) + 1)
        stops = [(float(f"{value:.1g}"), colour) for value, colour in stops]
    lowest, highest = scale.end_labels()
    labels = [lowest, *[""] * (len(stops) - 2), highest]
    items = "\n".join(
        f'          <item value="{value!r}" color="{colour}" alpha="255"'
        f' label="{label or format(value, ".6g")}"/>'
        for (value, colour), label in zip(stops, labels)
    )
    decimals = max(0, 2 - math.floor(math.log10(scale.high - scale.low)))
    return f"""<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis version="3.22.0" styleCategories="Symbology|Temporal|CustomProperties">
{_time_ranges(period)}  <pipe>
    <rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" alphaBand="-1"
        classificationMin="{scale.low!r}" classificationMax="{scale.high!r}">
      <minMaxOrigin><limits>None</limits><extent>WholeRaster</extent></minMaxOrigin>
      <rastershader>
        <colorrampshader colorRampType="INTERPOLATED" classificationMode="1" clip="0"
            minimumValue="{scale.low!r}" maximumValue="{scale.high!r}" labelPrecision="{decimals}">
{items}
          <rampLegendSettings useContinuousLegend="{is_linear:d}" orientation="2"
              minimumLabel="{lowest}" maximumLabel="{highest}"/>
        </colorrampshader>
      </rastershader>
    </rasterrenderer>
  </pipe>
</qgis>
"""


def _time_ranges(period: Period) -> str:
    if not period.plays:
        return ""
    ranges = "\n".join(
        f'      <range band="{band}" begin="{escape(start)}" end="{escape(end)}"'
        ' includeBeginning="1" includeEnd="0"/>'
        for band, (start, end) in enumerate(period.labels(), 1)
    )
    edges = " ".join(f"{1000 * edge:.0f}" for edge in (*period.starts, period.ends[-1]))
    return f"""  <temporal enabled="1" mode="3">
    <ranges>
{ranges}
    </ranges>
  </temporal>
  <customproperties>
    <Option type="Map"><Option name="{BAND_EDGES}" type="QString" value="{edges}"/></Option>
  </customproperties>
"""
