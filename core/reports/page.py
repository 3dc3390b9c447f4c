"""One HTML file that needs no network and no other file. All text is escaped."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from numbers import Integral, Real

from matplotlib.figure import Figure

from ..runtime.feedback import Note, on_step
from .figures import to_png

_STYLE = """
body { margin: 0; background: #f3f5f7; color: #1f2933;
  font: 16px/1.5 system-ui, "Segoe UI", Roboto, "DejaVu Sans", sans-serif; }
main { max-width: 960px; margin: 0 auto; padding: 28px 40px 48px; background: #fff;
  overflow-wrap: anywhere; }
.brand { margin: 0; color: #1b6ca8; font-size: 13px; font-weight: 600; letter-spacing: .08em; }
.origin { margin: 0 0 16px; color: #52606d; font-size: 14px; }
h1 { margin: 2px 0 6px; font-size: 28px; line-height: 1.2; }
h2 { margin: 36px 0 12px; padding-bottom: 4px; border-bottom: 1px solid #d9e0e6; font-size: 20px; }
.verdict { padding: 12px 16px; border-left: 4px solid #1b6ca8; background: #eaf3fa; }
.verdict.warning { border-color: #d1600f; background: #fdf2e7; }
dl { display: flex; flex-wrap: wrap; gap: 10px; margin: 16px 0; }
dl div { flex: 1 1 auto; padding: 8px 14px; border: 1px solid #d9e0e6; border-radius: 6px; }
dt, figcaption, caption { color: #52606d; font-size: 14px; }
dd { margin: 0; font-size: 18px; font-weight: 600; }
figure { margin: 20px 0; break-inside: avoid; }
img { display: block; max-width: 100%; margin: 0 auto 6px; }
.scroll { max-height: 540px; margin: 16px 0; overflow: auto; }
table { width: 100%; border-collapse: collapse; font-size: 14px; overflow-wrap: normal; }
caption { padding-bottom: 6px; text-align: left; }
th, td { padding: 5px 10px; border-bottom: 1px solid #e4e9ee; text-align: left; }
th { position: sticky; top: 0; background: #f3f5f7; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
tr.chosen { background: #eaf3fa; font-weight: 600; }
pre { padding: 12px 16px; background: #f3f5f7; font-size: 13px; white-space: pre-wrap; }
li.warning { color: #9a4508; }
@media (max-width: 700px) { main { padding: 16px; } }
@page { size: A4; margin: 16mm; }
@media print {
  body { background: #fff; font-size: 10pt; print-color-adjust: exact; }
  main { padding: 0; }
  h2, caption { break-after: avoid; }
  table, tr, pre, dl, .verdict { break-inside: avoid; }
  table, pre, dt, figcaption, caption, .origin { font-size: 8.5pt; }
  th { position: static; }
  th, td { padding: 2px 8px; }
  .scroll { max-height: none; overflow: visible; }
}
"""


def format_number(value: float, digits: int = 4) -> str:
    """A number to about ``digits`` figures, with thousands separated; a dash if it is unknown."""
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if not math.isfinite(value):
        return "–" if math.isnan(value) else f"{value}".replace("inf", "∞")
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


class Page:
    """A report, built from top to bottom."""

    def __init__(self, title: str) -> None:
        self.title = title
        self._parts: list[str] = []

    def verdict(self, text: str, warning: bool = False) -> None:
        """The conclusion, set off so that it is read first."""
        self._parts.append(f'<p class="verdict{" warning" if warning else ""}">{escape(text)}</p>')

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def listing(self, text: str) -> None:
        """Text to be copied, with its line breaks kept."""
        self._parts.append(f"<pre>{escape(text)}</pre>")

    def facts(self, facts: Mapping[str, object]) -> None:
        """A row of headline figures, each under its label."""
        tiles = (f"<div><dt>{escape(k)}</dt><dd>{_text(v)}</dd></div>" for k, v in facts.items())
        self._parts.append(f"<dl>{''.join(tiles)}</dl>")

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[object]],
        caption: str = "",
        chosen: int | None = None,
    ) -> None:
        """Columns that hold numbers are formatted and aligned. Row ``chosen`` is highlighted."""
        body = list(rows)
        numeric = [any(isinstance(row[i], Real) for row in body) for i in range(len(header))]

        def line(tag: str, cells: Sequence[object], marked: bool = False) -> str:
            opening = [f'<{tag} class="number">' if right else f"<{tag}>" for right in numeric]
            inner = "".join(f"{start}{_text(cell)}</{tag}>" for start, cell in zip(opening, cells))
            return f'<tr class="chosen">{inner}</tr>' if marked else f"<tr>{inner}</tr>"

        lines = [
            f"<caption>{escape(caption)}</caption>" if caption else "",
            f"<thead>{line('th', header)}</thead>",
        ]
        lines += [line("td", row, index == chosen) for index, row in enumerate(body)]
        self._parts.append('<div class="scroll"><table>' + "\n".join(lines) + "</table></div>")

    def figure(self, figure: Figure, caption: str) -> None:
        image = base64.b64encode(to_png(figure)).decode("ascii")
        on_step.get()()
        self._parts.append(
            f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,{image}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def warnings(self, notes: Iterable[Note]) -> None:
        """The warnings among a job's notes, each set off like a verdict."""
        for note in notes:
            if note.warning:
                self.verdict(note.text, warning=True)

    def notes(self, notes: Iterable[Note]) -> None:
        """A closing section with all that was chosen, dropped, merged or assumed."""
        items = [
            f'<li class="warning"><b>Warning:</b> {escape(note.text)}</li>'
            if note.warning
            else f"<li>{escape(note.text)}</li>"
            for note in notes
        ]
        if items:
            self.heading("What was chosen, dropped or assumed")
            self._parts.append("<ul>" + "\n".join(items) + "</ul>")

    def html(self) -> str:
        title = escape(self.title)
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{title}</title><style>{_STYLE}</style></head>\n"
            f'<body><main><p class="brand">CHRONOKRIGE</p><h1>{title}</h1>\n'
            + "\n".join(self._parts)
            + "\n</main></body></html>\n"
        )


def _text(cell: object) -> str:
    if cell is None:
        return "–"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, Real):
        return format_number(int(cell) if isinstance(cell, Integral) else float(cell))
    return escape(str(cell))
