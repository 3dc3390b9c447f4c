"""Chooses rows by a condition in QGIS's expression syntax, on whole columns and without QGIS.

It keeps the rows that QGIS would, but for two things in which QGIS misleads. A field of dates and
a whole date compare as instants, not as text, and a long whole number compares in every digit.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from ..table import Column, Table, listed, quoted
from ..times.columns import parse_times
from ..times.spellings import WORDED
from ..values.numbers import is_number
from .operands import (
    Test,
    as_column,
    compare,
    each_text,
    either,
    is_null,
    is_text,
    required_numbers,
    truth,
)

_TOKEN = re.compile(
    r"""\s*('(?:[^'\\]|''|\\.)*'|"(?:[^"]|"")*"|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\$?\w+"""
    r"|<>|!=|<=|>=|\S)"
)
_COMPARISONS = {"=": operator.eq, "<>": operator.ne, "!=": operator.ne, "<": operator.lt}
_COMPARISONS |= {"<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SUMS = {"+": operator.add, "-": operator.sub}
_PRODUCTS = {"*": operator.mul, "/": operator.truediv, "%": np.fmod}
_ESCAPES = {"n": "\n", "t": "\t", "\\": "\\", "'": "'"}
_CONSTANTS = {"NULL": np.nan, "TRUE": 1.0, "FALSE": 0.0}
_OF_TEXT: dict[str, Callable[[str], str]]
_OF_TEXT = {"lower": str.lower, "upper": str.upper, "trim": str.strip, "to_string": str}
_OF_NUMBER = {"abs": np.abs, "to_real": np.positive, "to_int": lambda x: np.floor(x + 0.5)}
_OF_TIME = ("year", "month", "day", "hour", "to_date", "to_datetime")
_SYNTAX = (
    'write it like "parameter" = \'pm25\' AND "value" >= 0, with comparisons, IN, LIKE, BETWEEN, '
    "IS NULL, AND, OR and NOT; for more, run Extract by expression first"
)


def matching_rows(
    table: Table, text: str, aliases: Mapping[str, str | None], time_format: str | None = None
) -> np.ndarray:
    """A mask of the rows for which a FILTER is true. ``aliases`` are other names for fields."""
    parser = _Parser(table, text, aliases, time_format)
    try:
        with np.errstate(all="ignore"):
            kept = np.broadcast_to(parser.whole() == 1, len(table))
    except RecursionError:
        raise ChronoKrigeError(f"FILTER is nested too deeply; {_SYNTAX}.") from None
    if not kept.any():
        seen = (f"{quoted(one.name)} has {listed(one.labels()[1], 8)}" for one in parser.used[:2])
        raise ChronoKrigeError(
            f"No row of {table.name} passes FILTER {text}; correct it. {'; '.join(seen)}".strip()
        )
    return kept


def filter_fields(text: str | None) -> list[str]:
    """Every word of a FILTER that may name a field."""
    return [_unquoted(token) for token in _TOKEN.findall(text or "") if token[0] != "'"]


def condition(column: Column, labels: Iterable[str], keep: bool = True) -> str:
    """The FILTER that keeps, or leaves out, the rows with these labels."""
    field = '"' + column.name.replace('"', '""') + '"'
    texts = ["'" + one.replace("\\", "\\\\").replace("'", "''") + "'" for one in labels]
    cells = () if column.table.heading else pd.unique(column.values)
    if any(isinstance(cell, str) and cell != cell.strip() for cell in cells):
        field = f"trim({field})"
    if texts == ["''"]:
        test = f"({field} IS NULL OR {field} = '')" if keep else f"{field} <> ''"
        return narrowed(column.table, test)
    if len(texts) == 1:
        test = f"{'=' if keep else 'IS NOT'} {texts[0]}"
    else:
        test = f"{'' if keep else 'NOT '}IN ({', '.join(texts)})"
    return narrowed(column.table, f"{field} {test}")


def narrowed(table: Table, test: str) -> str:
    """The table's FILTER with one more test."""
    return f"({table.filter}) AND {test}" if table.filter else test


def _unquoted(token: str) -> str:
    if len(token) < 2 or token[0] not in "'\"":
        return token
    text = token[1:-1].replace(token[0] * 2, token[0])
    return (
        re.sub(r"\\(.)", lambda code: _ESCAPES.get(code[1], code[0]), text)
        if token[0] == "'"
        else text
    )


class _Parser:
    """Recursive descent that evaluates as it goes. A constant is a column of one row."""

    def __init__(
        self, table: Table, text: str, aliases: Mapping[str, str | None], time_format: str | None
    ) -> None:
        self.table, self.aliases, self.time_format = table, aliases, time_format
        self.tokens: list[str] = _TOKEN.findall(text)[::-1]
        self.used: list[Column] = []

    def whole(self) -> np.ndarray:
        result = self._either()
        if self.tokens:
            raise self._fault()
        return truth(result)

    def _take(self, *wanted: str) -> str:
        return (
            self.tokens.pop().upper() if self.tokens and self.tokens[-1].upper() in wanted else ""
        )

    def _expect(self, wanted: str) -> None:
        if not self._take(wanted):
            raise self._fault()

    def _fault(self) -> ChronoKrigeError:
        where = f"at {quoted(self.tokens[-1])}" if self.tokens else "at its end"
        return ChronoKrigeError(f"FILTER cannot be read {where}; {_SYNTAX}.")

    def _either(self) -> Column:
        left = self._both()
        while self._take("OR"):
            left = as_column(either(truth(left), truth(self._both())))
        return left

    def _both(self) -> Column:
        left = self._negation()
        while self._take("AND"):
            left = as_column(1 - either(1 - truth(left), 1 - truth(self._negation())))
        return left

    def _negation(self) -> Column:
        if self._take("NOT"):
            return as_column(1 - truth(self._negation()))
        left = self._sum()
        if sign := self._take(*_COMPARISONS):
            return as_column(self._compare(left, _COMPARISONS[sign], self._sum()))
        is_identity, negated = self._take("IS"), self._take("NOT")
        if is_identity:
            right = self._sum()
            same = self._compare(left, operator.eq, right) == 1
            found = 1.0 * (same | (is_null(left) & is_null(right)))
        elif word := self._take("IN", "BETWEEN", "LIKE", "ILIKE"):
            found = self._test(left, word)
        elif negated:
            raise self._fault()
        else:
            return left
        return as_column(1 - found if negated else found)

    def _test(self, left: Column, word: str) -> np.ndarray:
        if word == "IN":
            self._expect("(")
            found = self._compare(left, operator.eq, self._sum())
            while self._take(","):
                found = either(found, self._compare(left, operator.eq, self._sum()))
            self._expect(")")
            return found
        if word == "BETWEEN":
            below = self._compare(left, operator.lt, self._sum())
            self._expect("AND")
            return 1 - either(below, self._compare(left, operator.gt, self._sum()))
        wanted = self._sum()
        if wanted.name != "FILTER" or len(wanted.values) > 1 or is_null(wanted).any():
            raise ChronoKrigeError(f"FILTER needs a pattern in quotes after {word}; {_SYNTAX}.")
        like = re.escape(each_text(wanted)[0])
        like = re.sub(r"\\\\([%_])|(%+)|_", lambda m: m[1] or (".*" if m[2] else "."), like)
        pattern = re.compile(like, re.DOTALL | (re.IGNORECASE if word == "ILIKE" else 0))
        return each_text(left, lambda text: bool(pattern.fullmatch(text)), np.nan).astype(float)

    def _sum(self) -> Column:
        left = self._product()
        while sign := self._take(*_SUMS):
            left = _calculated(left, sign, self._product())
        return left

    def _product(self) -> Column:
        left = self._term()
        while sign := self._take(*_PRODUCTS):
            left = _calculated(left, sign, self._term())
        return left

    def _term(self) -> Column:
        if sign := self._take(*_SUMS):
            term = self._term()
            if is_null(term).any():  # QGIS may take that for 0
                raise ChronoKrigeError(f"FILTER has a sign before NULL; write 0 {sign} instead.")
            return as_column(_SUMS[sign](0, required_numbers(term)))
        if self._take("("):
            inner = self._either()
            self._expect(")")
            return inner
        if word := self._take(*_CONSTANTS):
            return as_column(np.array([_CONSTANTS[word]]))
        if self.table.points is not None and (axis := self._take("$X", "$Y")):
            return as_column(self.table.points[:, int(axis == "$Y")])
        if not self.tokens or not re.match(r"""['".].|\w""", self.tokens[-1], re.DOTALL):
            raise self._fault()
        token = self.tokens.pop()
        if token[0] == "'":
            return as_column(np.array([_unquoted(token)], dtype=object))
        if token[0] in "0123456789.":
            return as_column(
                np.array([int(token) if token.isdecimal() and len(token) < 19 else float(token)])
            )
        if token[0] != '"' and self.tokens[-1:] == ["("]:
            return self._call(token.lower())
        return self._field(_unquoted(token))

    def _field(self, name: str) -> Column:
        found = self.table.find(name) or self.table.find(self.aliases.get(name.lower()) or name)
        if found is None:
            raise ChronoKrigeError(
                f"FILTER names {quoted(name)}, which is no field of {self.table.name} "
                f"({listed(self.table.whole().columns, 30)}); put text in 'single quotes', and "
                'names of fields in "double quotes".'
            )
        self.used.append(self.table.column(found, "FILTER"))
        return self.used[-1]

    def _call(self, name: str) -> Column:
        if name not in (*_OF_TEXT, *_OF_NUMBER, *_OF_TIME):
            raise ChronoKrigeError(f"FILTER has no function {quoted(name)}; {_SYNTAX}.")
        argument = self._term()
        if name in _OF_NUMBER:
            numbers = required_numbers(argument)
            if (
                name == "to_int"
                and is_text(argument)
                and not argument.table.heading
                and (numbers % 1 > 0).any()
            ):
                raise ChronoKrigeError(
                    "FILTER cannot take to_int of text with decimals; use to_real."
                )
            return as_column(_OF_NUMBER[name](numbers))
        if name in _OF_TEXT:
            return as_column(each_text(argument, _OF_TEXT[name]))
        stamps = np.round(self._instants(argument) * 1000).astype("datetime64[ms]")
        if name.startswith("to_"):
            return as_column(stamps.astype("datetime64[D]") if name == "to_date" else stamps)
        return as_column(np.asarray(getattr(pd.DatetimeIndex(stamps), name), dtype=float))

    def _instants(self, column: Column) -> np.ndarray:
        is_time = column.name == self._time
        times = parse_times(column, Feedback(), self.time_format if is_time else None)
        if not times.dated:
            raise ChronoKrigeError(f"FILTER takes {quoted(column.name)} for dates; {_SYNTAX}.")
        return times.instants

    def _compare(self, left: Column, test: Test, right: Column) -> np.ndarray:
        with suppress(ChronoKrigeError):
            if _is_date(left) or _is_date(right):
                one, other = self._instants(left), self._instants(right)
                return np.where(np.isnan(one + other), np.nan, test(one, other))
            if _is_year_or_month(right) and left.name == self._time and is_text(left):
                left = as_column(np.round(self._instants(left) * 1000).astype("datetime64[ms]"))
        return compare(left, test, right)

    @property
    def _time(self) -> str | None:
        return self.table.find(self.aliases.get("time") or "")


def _calculated(left: Column, sign: str, right: Column) -> Column:
    if sign == "+" and is_text(left) and is_text(right) and not left.table.heading:
        raise ChronoKrigeError("FILTER does not join text with +; to add numbers, use to_real.")
    found = (_SUMS | _PRODUCTS)[sign](required_numbers(left), required_numbers(right))
    return as_column(np.where(np.isfinite(found), found, np.nan))


def _is_date(column: Column) -> bool:
    """Whether this is a whole date in quotes, or the result of to_date or to_datetime."""
    if column.name != "FILTER" or column.values.dtype.kind == "M":
        return column.name == "FILTER"
    text = column.distinct[1][0] if len(column.values) == 1 else ""
    return not is_number(text) and any(one.read(text) for one in WORDED if one.unit == "day")


def _is_year_or_month(column: Column) -> bool:
    is_quoted = column.name == "FILTER" and is_text(column) and len(column.values) == 1
    return is_quoted and bool(re.fullmatch(r"\d{4}(-\d\d)?", column.distinct[1][0]))
