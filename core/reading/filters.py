"""Chooses rows by a condition in QGIS's expression syntax, on whole columns and without QGIS."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from .logic import as_column, either, is_date, is_null, numbers_of, texts_of, truth
from .table import Column, Table, listed, quoted
from .times import parse_times

_TOKEN = re.compile(
    r"""\s*('(?:[^'\\]|''|\\.)*'|"(?:[^"]|"")*"|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\$?\w+"""
    r"|<>|!=|<=|>=|\S)"
)
_COMPARISONS = {"=": operator.eq, "<>": operator.ne, "!=": operator.ne, "<": operator.lt}
_COMPARISONS |= {"<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SUMS = {"+": operator.add, "-": operator.sub}
_PRODUCTS = {"*": operator.mul, "/": operator.truediv, "%": np.fmod}
_CONSTANTS = {"NULL": np.nan, "TRUE": 1.0, "FALSE": 0.0}
_OF_TEXT: dict[str, Callable[[str], str]]
_OF_TEXT = {"lower": str.lower, "upper": str.upper, "trim": str.strip, "to_string": str}
_OF_NUMBER = {"abs": np.abs, "to_real": np.positive, "to_int": np.round}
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
    if texts == ["''"]:
        test = f"IS {'' if keep else 'NOT '}NULL"
    elif len(texts) == 1:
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
    return re.sub(r"\\([\\'])", r"\1", text) if token[0] == "'" else text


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
        like = re.escape(self._sum().distinct[1][0])
        like = re.sub(r"\\\\([%_])|(%+)|_", lambda m: m[1] or (".*" if m[2] else "."), like)
        pattern = re.compile(like, re.DOTALL | (re.IGNORECASE if word == "ILIKE" else 0))
        codes, texts = left.distinct
        return np.array([bool(pattern.fullmatch(t)) if t else np.nan for t in texts], float)[codes]

    def _sum(self) -> Column:
        left = self._product()
        while sign := self._take(*_SUMS):
            left = as_column(_SUMS[sign](numbers_of(left), numbers_of(self._product())))
        return left

    def _product(self) -> Column:
        left = self._term()
        while sign := self._take(*_PRODUCTS):
            left = as_column(_PRODUCTS[sign](numbers_of(left), numbers_of(self._term())))
        return left

    def _term(self) -> Column:
        if sign := self._take(*_SUMS):
            return as_column(_SUMS[sign](0, numbers_of(self._term())))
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
            return as_column(np.array([float(token)]))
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
            return as_column(_OF_NUMBER[name](numbers_of(argument)))
        if name in _OF_TEXT:
            codes, texts = argument.distinct
            return as_column(np.array([*map(_OF_TEXT[name], texts)], dtype=object)[codes])
        stamps = np.round(self._instants(argument) * 1000).astype("datetime64[ms]")
        if name.startswith("to_"):
            return as_column(stamps.astype("datetime64[D]") if name == "to_date" else stamps)
        return as_column(np.asarray(getattr(pd.DatetimeIndex(stamps), name), dtype=float))

    def _instants(self, column: Column) -> np.ndarray:
        is_time = column.name == self.table.find(self.aliases.get("time") or "")
        times = parse_times(column, Feedback(), self.time_format if is_time else None)
        if not times.dated:
            raise ChronoKrigeError(f"FILTER takes {quoted(column.name)} for dates; {_SYNTAX}.")
        return times.instants

    def _compare(self, left: Column, test: Callable[[Any, Any], Any], right: Column) -> np.ndarray:
        """As times if one side is a date, as numbers where both are numbers, and else as text."""
        unknown = is_null(left) | is_null(right)
        if is_date(left) or is_date(right):
            with suppress(ChronoKrigeError):
                one, other = self._instants(left), self._instants(right)
                return np.where(np.isnan(one + other), np.nan, test(one, other))
        one, other = numbers_of(left), numbers_of(right)
        found, worded = test(one, other), np.isnan(one + other)
        if (worded & ~unknown).any():
            if test not in (operator.eq, operator.ne):  # "<1" is neither above nor below 5
                unknown = unknown | (np.isnan(one) != np.isnan(other))
            found = np.where(worded, test(texts_of(left), texts_of(right)), found)
        return np.where(unknown, np.nan, found)
