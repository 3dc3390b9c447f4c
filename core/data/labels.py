"""The name of a quantity together with its unit."""

from __future__ import annotations


class Label(str):
    """Text such as ``PM10 estimate (µg/m³)``, which keeps its two parts for files' metadata."""

    name: str
    unit: str | None

    def __new__(cls, name: str, unit: str | None = None) -> Label:
        label = super().__new__(cls, f"{name} ({unit})" if unit else name)
        label.name, label.unit = name, unit or None
        return label

    @classmethod
    def of(cls, text: str) -> Label:
        return text if isinstance(text, Label) else cls(text)
