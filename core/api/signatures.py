"""Lets the public functions share keyword arguments that are declared and described once.

A public function takes a group of `Arguments` as one parameter. To its callers, and in `help`,
the fields of the group are keyword arguments of its own.
"""

from __future__ import annotations

import difflib
import functools
import inspect
import re
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

Result = TypeVar("Result")

# The public function that is running, with its arguments, for a report to name.
running: ContextVar[tuple[str, dict[str, Any]]] = ContextVar("running")

# The usual keywords lead a signature, as they lead the dialogs.
_USUAL = (
    "model",
    "scheme",
    "cutoff",
    "covariate_rasters",
    "extent",
    "pixel_size",
    "start",
    "end",
    "step",
)
_SECTION = re.compile(r"^Args:\n((?: {4}.*\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^ {4}(\w+): .*(?:\n {8}.*)*", re.MULTILINE)


class Arguments:
    """The base of a dataclass whose docstring describes its fields under ``Args:``."""


def public(function: Callable[..., Result]) -> Callable[..., Result]:
    """Spread each parameter that is annotated with a group into its signature and docstring."""
    own, groups, parameters = inspect.signature(function), {}, []
    for name, parameter in own.parameters.items():
        group = function.__globals__.get(parameter.annotation)
        if isinstance(group, type) and issubclass(group, Arguments):
            groups[name] = group, inspect.signature(group).parameters
            parameters += [one.replace(kind=one.KEYWORD_ONLY) for one in groups[name][1].values()]
        else:
            parameters.append(parameter)
    signature = own.replace(parameters=sorted(parameters, key=_rank))

    @functools.wraps(function)
    def call(*positional: Any, **keywords: Any) -> Result:
        for key in keywords.keys() - signature.parameters.keys():
            near = difflib.get_close_matches(key, signature.parameters, n=1)
            raise TypeError(
                f"There is no option '{key}'; use {', '.join(near or signature.parameters)}."
            )
        given = signature.bind(*positional, **keywords).arguments
        token = running.set((function.__name__, dict(given)))
        for name, (group, fields) in groups.items():
            given[name] = group(**{key: given.pop(key) for key in fields if key in given})
        try:
            return function(**given)
        finally:
            running.reset(token)

    sources = [base for group, _ in groups.values() for base in reversed(group.__mro__)]
    call.__doc__ = _document(function, sources, list(signature.parameters))
    call.__signature__ = signature  # type: ignore[attr-defined]
    return call


def _rank(parameter: inspect.Parameter) -> int:
    if parameter.kind != parameter.KEYWORD_ONLY:
        return -1
    return _USUAL.index(parameter.name) if parameter.name in _USUAL else len(_USUAL)


def _document(function: Callable[..., Any], groups: list[type], names: list[str]) -> str:
    """The function's docstring with an entry for every argument. Its own entries prevail."""
    entries = {
        entry[1]: entry[0]
        for source in (*groups, function)
        for section in _SECTION.findall(inspect.cleandoc(source.__doc__ or ""))
        for entry in _ENTRY.finditer(section)
    }
    section = "Args:\n" + "".join(f"{entries[name]}\n" for name in names if name in entries)
    return _SECTION.sub(lambda _: section, inspect.cleandoc(function.__doc__ or ""))
