"""A slider and a number for each dial of a model."""

from __future__ import annotations

from functools import partial
from itertools import groupby

from qgis.PyQt.QtCore import QLocale, QSignalBlocker, Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QGridLayout,
    QLabel,
    QLineEdit,
    QSlider,
    QVBoxLayout,
    QWidget,
)

from ..algorithms.framework.form import tr
from ..core.errors import ChronoKrigeError
from ..core.fitting.by_eye import WHOLE, Dial
from ..core.model.model import Model
from ..core.reports.figures import distance_unit, time_unit_name

_STEPS = 500  # more than a slider has pixels


class _Slider(QSlider):
    def wheelEvent(self, event: object) -> None:
        """The wheel scrolls the list, and so changes no number by accident."""
        event.ignore()  # type: ignore[attr-defined]


class Sliders(QWidget):
    """``model`` is always valid: a change that would break it is ``refused``, with the reason."""

    changed = pyqtSignal()
    refused = pyqtSignal(str)

    def __init__(self, model: Model, dials: list[Dial]) -> None:
        super().__init__()
        self.model = model
        self._rows: list[tuple[Dial, QSlider, QLineEdit, float]] = []
        layout, first = QVBoxLayout(self), [dial for dial in dials if dial.group == WHOLE]
        layout.addWidget(self._table(first or dials))
        if first:
            rest = self._table([dial for dial in dials if dial.group != WHOLE])
            fold = QCheckBox(tr("Show each term"), objectName="fold", toggled=rest.setVisible)
            layout.addWidget(fold)
            layout.addWidget(rest)
            rest.hide()
        layout.addStretch(1)
        self._show_values()

    def _table(self, dials: list[Dial]) -> QWidget:
        table = QWidget()
        grid = QGridLayout(table)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(2)
        grid.setColumnStretch(1, 1)
        for group, members in groupby(dials, lambda dial: dial.group):
            grid.addWidget(QLabel(f"<b>{group}</b>", wordWrap=True), grid.rowCount(), 0, 1, 4)
            for dial in members:
                self._add(grid, dial)
        return table

    def _add(self, grid: QGridLayout, dial: Dial) -> None:
        size, unit = self._unit(dial)
        name = ".".join(map(str, dial.path))
        slider = _Slider(Qt.Orientation.Horizontal, maximum=_STEPS, objectName=name)
        slider.setAccessibleName(f"{dial.group}: {dial.label}")
        slider.valueChanged.connect(
            lambda step: self._turn(dial, dial.value_at(self.model, step / _STEPS))
        )
        box = QLineEdit(objectName=name, alignment=Qt.AlignmentFlag.AlignRight)
        box.setFixedWidth(box.fontMetrics().horizontalAdvance("0" * 9))
        box.editingFinished.connect(partial(self._type, dial, box, size))
        row = grid.rowCount()
        for column, widget in enumerate((QLabel(dial.label), slider, box, QLabel(unit))):
            grid.addWidget(widget, row, column)
        self._rows.append((dial, slider, box, size))

    def _unit(self, dial: Dial) -> tuple[float, str]:
        """The size of the unit in which a dial is shown, and its name."""
        if dial.unit in ("metre", "speed"):
            size, name = distance_unit(dial.read(self.model))
            if dial.unit == "speed":
                name += f"/{self.model.time_unit or 'unit'}"
            return size, name
        names = {"time": time_unit_name(self.model.time_unit), "degree": "°"}
        return 1.0, names.get(dial.unit or "", "")

    def _type(self, dial: Dial, box: QLineEdit, size: float) -> None:
        if not box.isModified():  # the rounded text would replace the exact number
            return
        number, valid = _locale().toDouble(box.text())
        if valid:
            self._turn(dial, number * size)
        else:
            self.refused.emit(tr("'{text}' is not a number.").format(text=box.text()))
            self._show_values()

    def _turn(self, dial: Dial, value: float) -> None:
        try:
            self.model = dial.turn(self.model, value)
        except ChronoKrigeError as error:
            self.refused.emit(str(error))
        else:
            self.changed.emit()
        self._show_values()

    def _show_values(self) -> None:
        for dial, slider, box, size in self._rows:
            low, high = (_text(end / size) for end in dial.interval(self.model))
            slider.setToolTip(tr("From {low} to {high}").format(low=low, high=high))
            box.setText(_text(dial.read(self.model) / size))
            box.setCursorPosition(0)
            with QSignalBlocker(slider):
                slider.setValue(round(_STEPS * min(dial.position(self.model), 1)))


def _locale() -> QLocale:
    """The user's own, in which 1,500 is never taken for a number with a separator."""
    locale, options = QLocale(), QLocale.NumberOption
    locale.setNumberOptions(options.OmitGroupSeparator | options.RejectGroupSeparator)
    return locale


def _text(number: float) -> str:
    return str(_locale().toString(float(number), "g", 4 if abs(number) < 1e4 else 7))
