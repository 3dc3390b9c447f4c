"""Puts the labels of the dialogs in the place of the keys and ids that messages use."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from html import escape

from qgis.core import QgsProcessingAlgorithm

# Ids that are also plain words, such as "simulate", read well as they are.
_IDS = r"[a-z]+(?:model|points|zones|validate|variogram|trend|data|gaps|readings|legacy|long)"
_NAME = re.compile(rf"(?<![\w'(/.-])([A-Z][A-Z_]+[A-Z]|{_IDS})(?![\w/-]|\.\w)(=)?")
# Tags, and text that is to be copied or cannot hold markup, are matched so as to be passed over.
_HTML = re.compile(r"<(pre|style|title|h1)\b.*?</\1>|<[^>]*>|([^<]+)", re.DOTALL)


def label_text(text: str, algorithm: QgsProcessingAlgorithm) -> str:
    """A message, with “Time window” for ``WINDOW`` and “Fit model” for ``fitmodel``."""
    return _relabel(text, _labels(algorithm), lambda name, label: f"“{label}”")


def label_report(html: str, algorithm: QgsProcessingAlgorithm, kept: Collection[str]) -> str:
    """The same for a report, where the key becomes a tooltip. ``kept`` are the data's own names."""
    labels = {name: label for name, label in _labels(algorithm).items() if name not in kept}

    def mark(name: str, label: str) -> str:
        return f'<span title="{name}">“{escape(label)}”</span>'

    return _HTML.sub(lambda part: _relabel(part[0], labels, mark) if part[2] else part[0], html)


def _relabel(text: str, labels: dict[str, str], mark: Callable[[str, str], str]) -> str:
    def replace(found: re.Match[str]) -> str:
        name = found[1]
        return mark(name, labels[name]) + " = " * bool(found[2]) if name in labels else found[0]

    return _NAME.sub(replace, text)


def _labels(algorithm: QgsProcessingAlgorithm) -> dict[str, str]:
    """Advice may name a parameter of another algorithm, but its own labels come first."""
    others = algorithm.provider().algorithms() if algorithm.provider() else []
    labels = {}
    for each in (*others, algorithm):
        labels[each.name()] = each.displayName()
        for definition in each.parameterDefinitions():
            labels[definition.name()] = re.sub(r" \(.*\)$", "", definition.description())
    return labels
