"""Fixed-width text, whose cells are known by their place in the line."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ..values.numbers import is_number

_BATCH = 20_000
_LONGEST = 5_000  # characters; a longer line is no row of an aligned table


def cut_columns(
    header: str | None, lines: Sequence[str]
) -> tuple[list[str], list[list[str]]] | None:
    """The names and the rows of aligned lines, or None if they are not aligned."""
    width = max(map(len, [header or "", *lines]))
    if not lines or width > _LONGEST:
        return None
    inked = np.zeros(width + 2, dtype=bool)
    for start in range(0, len(lines), _BATCH):
        letters = np.array(lines[start : start + _BATCH], dtype=f"U{width}").view(np.uint32)
        inked[1:-1] |= (letters.reshape(-1, width) > 32).any(axis=0)
    spans = [(a, b) for a, b in np.flatnonzero(np.diff(inked)).reshape(-1, 2).tolist()]
    sample = lines[:: len(lines) // 500 + 1]
    if any(_has_two_numbers(line[a:b]) for line in sample for a, b in spans):
        return None
    titles = [(word.start(), word.end(), word[0]) for word in re.finditer(r"\S+", header or "")]
    worded = _join_words(spans, sample)
    if header is None:
        named = [(a, b, "") for a, b in worded]
    elif (found := _under_titles(worded, titles)) and sum(bool(n) for *_, n in found) == len(
        titles
    ):
        named = found
    elif len(worded) == len(titles):  # a header that is not aligned with its columns
        named = [(a, b, title[2]) for (a, b), title in zip(worded, titles)]
    elif found and len(found) > 2:
        named = found
    else:
        return None
    return [name for *_, name in named], [
        [line[a:b].strip() for a, b, _ in named] for line in lines
    ]


def _has_two_numbers(cell: str) -> bool:
    parts = cell.split()
    return len(parts) > 1 and all(map(is_number, parts))


def _join_words(spans: list[tuple[int, int]], sample: Sequence[str]) -> list[tuple[int, int]]:
    """Join to a column of names the second words that only some of them have."""
    joined = spans[:1]
    for start, end in spans[1:]:
        cells = [line[start:end].strip() for line in sample]
        before = [line[start - 2 : start - 1] for line, cell in zip(sample, cells) if cell]
        runs_on = not all(cells) and all(letter.strip() for letter in before)
        firsts = [line[slice(*joined[-1])].strip() for line in sample]
        if (
            runs_on
            and not any(map(is_number, cells))
            and not all(map(is_number, filter(None, firsts)))
        ):
            joined[-1] = joined[-1][0], end
        else:
            joined.append((start, end))
    return joined


def _under_titles(
    spans: list[tuple[int, int]], titles: list[tuple[int, int, str]]
) -> list[tuple[int, int, str]] | None:
    """Each span with the words above it. A word above no span is a column that is empty."""
    above: dict[tuple[int, int], list[str]] = {span: [] for span in spans}
    last, last_end = None, -2
    for start, end, word in titles:
        span = max(spans, key=lambda one: min(one[1], end) - max(one[0], start))
        if min(span[1], end) <= max(span[0], start):
            # Cells are aligned to either side, so the word may stand beside them.
            free = (
                s
                for s in spans
                if not above[s] and -3 < s[0] - end < 2 or s == last and start - last_end == 1
            )
            span = next(free, (start, start))
        above.setdefault(span, []).append(word)
        last, last_end = span, end
    named: list[tuple[int, int, str]] = []
    for (start, end), names in sorted(above.items()):
        if names:
            named.append((start, end, " ".join(names)))
        elif named and start - named[-1][1] == 1:  # the hour after a date, or a name's second word
            named[-1] = named[-1][0], end, named[-1][2]
        elif start > titles[-1][1]:  # remarks beside the table
            named.append((start, end, ""))
        else:
            return None
    return named
