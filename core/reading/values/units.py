"""Brings values to one unit, where a field gives each row's."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from ..names import UNIT, describing, words
from ..rows.filters import condition
from ..table import Column, counted, listed, quoted

_PREFIXES = {"k": 1e3, "": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_SPELT = {"micro": "u", "milli": "m", "nano": "n", "kilo": "k", "centi": "c", "grams?": "g"}
_SPELT |= {"cubic ?met(?:er|re)s?": "m3", "met(?:er|re)s?": "m", "lit(?:er|re)s?": "l"}
_SPELT |= {"parts per million": "ppm", "parts per billion": "ppb", " per ": "/", "\u03bc": "u"}
_SPELT |= {r"deg(?:rees?)?|°|\^|\*\*": "", "celsius|centigrade": "c", "fahrenheit": "f"}
_SPELT |= {"feet|foot": "ft", "inch(?:es)?": "in", "[ .]?m[-\u2212]3": "/m3", "[ .]l-1": "/l"}
_SPELT |= {r"\s": ""}
# Each unit as (kind, factor, offset), so that value * factor + offset is the same for one kind.
_KNOWN = {prefix + "m": ("length", factor, 0.0) for prefix, factor in _PREFIXES.items()}
_KNOWN |= {"ft": ("length", 0.3048, 0.0), "in": ("length", 0.0254, 0.0)}
_KNOWN |= {"ppm": ("share", 1e-6, 0.0), "ppb": ("share", 1e-9, 0.0), "%": ("percent", 1.0, 0.0)}
_KNOWN |= {"c": ("heat", 1.0, 0.0), "k": ("heat", 1.0, -273.15), "f": ("heat", 5 / 9, -160 / 9)}
_KNOWN |= {"pa": ("pressure", 1.0, 0.0), "hpa": ("pressure", 1e2, 0.0)}
_KNOWN |= {"kpa": ("pressure", 1e3, 0.0), "mbar": ("pressure", 1e2, 0.0)}
_RATIO = re.compile(r"([kcmunp]?)((?:g|mol|s|bq|eq)/.+)")  # mg/l and ug/l, but not mg/l as N


@dataclass(frozen=True, eq=False)
class Conversion:
    """How each row's value comes to ``unit``. The factor is NaN where its unit is unknown."""

    field: str
    unit: str
    factor: np.ndarray
    offset: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return values * self.factor + self.offset


def find_conversion(value: Column, usable: np.ndarray, feedback: Feedback) -> Conversion | None:
    """The way to the commonest unit of the ``usable`` rows, or None if they have only one."""
    table = value.table
    for name in describing(value.name, table.columns, UNIT)[:1]:
        column = table.column(name, "VALUE_FIELD")
        index, labels = column.labels()
        counts = np.bincount(index[usable & (index >= 0)], minlength=len(labels))
        present = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        scales = [_scale(label) for label in labels[present]]
        if len(set(scales)) < 2 or not _are_units(name, labels[present]):
            return None
        unit, (kind, factor, offset) = labels[present[0]], scales[0]
        if any(scale[0] != kind for scale in scales):
            raise ChronoKrigeError(
                f"The field {quoted(name)} shows that {quoted(value.name)} mixes units that cannot "
                f"be converted ({listed(labels[present])}); to use one, set FILTER to "
                f"{condition(column, [unit])}."
            )
        factors, offsets = np.full(len(labels) + 1, np.nan), np.zeros(len(labels) + 1)
        factors[present] = [float(f"{scale[1] / factor:.15g}") for scale in scales]
        offsets[present] = [(scale[2] - offset) / factor for scale in scales]
        changed = usable & (index >= 0) & (factors[index] != 1) | (offsets[index] != 0) & usable
        feedback.warn(
            f"The field {quoted(name)} mixes units, so {counted(changed.sum(), 'value')} of "
            f"{quoted(value.name)} became {quoted(unit)}, first from {column.example(changed)}."
        )
        if (unknown := usable & (index < 0)).any():
            feedback.warn(
                f"Left out {counted(unknown.sum(), 'row')} without a unit in {quoted(name)}, first "
                f"in {table.where(int(np.argmax(unknown)))}, since the others have several."
            )
        return Conversion(name, unit, factors[index], offsets[index])
    return None


def _scale(label: str) -> tuple[str, float, float]:
    text = unicodedata.normalize("NFKC", label).casefold()
    for pattern, short in _SPELT.items():
        text = re.sub(pattern, short, text)
    if ratio := _RATIO.fullmatch(text):
        return ratio[2], _PREFIXES[ratio[1]], 0.0
    return _KNOWN.get(text, (text, 1.0, 0.0))


def _are_units(name: str, labels: np.ndarray) -> bool:
    """A field called just ``unit`` may hold rock units or instruments."""
    if words(name) not in (("unit",), ("unit", "name"), ("unit", "code")):
        return True
    kinds = [_scale(label)[0] for label in labels]
    known = [kind in {scale[0] for scale in _KNOWN.values()} or "/" in kind for kind in kinds]
    lettered = all(len(label) == 1 for label in labels)
    return all(known) if lettered else any(known)
