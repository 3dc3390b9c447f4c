"""Reads versioned JSON files that people may have edited, naming the key at fault."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from ..errors import ChronoKrigeError


class DamagedFileError(ChronoKrigeError):
    """A fault whose message already names the file and the key."""


@dataclass(frozen=True)
class Entry:
    """A value in a document. A key that is missing or null gives an entry that is false."""

    value: Any
    file: str  # as in "model file pm10.json"
    key: str = ""

    def __bool__(self) -> bool:
        return self.value is not None

    def __getitem__(self, name: str) -> Entry:
        value = self.mapping().get(name) if self else None
        return Entry(value, self.file, f"{self.key}.{name}".lstrip("."))

    def mapping(self) -> dict[str, Any]:
        return dict(self._as(dict, "an object in braces"))

    def items(self) -> list[Entry]:
        values = self._as(list, "a list in brackets") if self else []
        return [Entry(value, self.file, f"{self.key}[{i}]") for i, value in enumerate(values)]

    def text(self) -> str:
        return str(self._as(str, "text in quotes"))

    def flag(self) -> bool:
        return bool(self and self._as(bool, "true or false"))

    def number(self, default: float | None = None) -> float:
        if default is not None and not self:
            return default
        value = self._as((int, float), "a number")
        if isinstance(value, bool) or abs(value) > 1e300 or not math.isfinite(value):
            self.refuse("a number")
        return float(value)

    def integer(self) -> int:
        if not self.number().is_integer():
            self.refuse("a whole number")
        return int(self.value)

    def allow(self, *names: str) -> None:
        """Refuse other keys, since a misspelt one would otherwise be passed over."""
        for name in self.mapping() if self else ():
            if name not in names and name != "comment":
                raise DamagedFileError(
                    f"The {self.file} has the unknown key '{self[name].key}'; remove it, or use "
                    f"one of {', '.join(names)}."
                )

    def refuse(self, expected: str) -> NoReturn:
        found = f"is {json.dumps(self.value)[:40]}" if self else "is missing"
        raise DamagedFileError(f"In the {self.file}, '{self.key}' {found}; make it {expected}.")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Add the file and this key to any error raised within."""
        try:
            yield
        except DamagedFileError:
            raise
        except ChronoKrigeError as error:
            where = f" at '{self.key}'" if self.key else ""
            reason = str(error)
            reason = reason if reason[:2].isupper() else reason[0].lower() + reason[1:]
            raise DamagedFileError(f"In the {self.file}{where}, {reason}") from None

    def _as(self, kind: type | tuple[type, ...], expected: str) -> Any:
        if not isinstance(self.value, kind):
            self.refuse(expected)
        return self.value


def read_document(path: str | Path, kind: str, version: int) -> Entry:
    """The root of a ``chronokrige-<kind>`` file of ``version`` or older."""
    file = f"{kind} file {Path(path).name}"

    def unique(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
        seen: dict[str, Any] = {}
        for name, value in pairs:
            if name in seen:
                raise DamagedFileError(f"The {file} gives '{name}' twice; remove one.")
            seen[name] = value
        return seen

    try:
        root = Entry(json.loads(Path(path).read_bytes(), object_pairs_hook=unique), file)
    except OSError as error:
        raise ChronoKrigeError(
            f"The {kind} file {path} cannot be read ({error.strerror}); check its path."
        ) from None
    except json.JSONDecodeError as error:
        raise DamagedFileError(
            f"The {file} is not valid JSON at line {error.lineno}, column {error.colno} "
            f"({error.msg}); mend it there."
        ) from None
    except (UnicodeError, RecursionError):
        raise DamagedFileError(f"The {file} is not JSON text; save it as UTF-8 JSON.") from None
    if not isinstance(root.value, dict):
        raise DamagedFileError(f"The {file} is not a ChronoKrige {kind}; choose another file.")
    if root["format"].value != f"chronokrige-{kind}":
        root["format"].refuse(f'"chronokrige-{kind}", or choose a {kind} file')
    if root["version"].integer() < 1:
        root["version"].refuse("1 or more")
    if root["version"].integer() > version:
        raise DamagedFileError(
            f"The {file} has version {root['version'].integer()}, and this ChronoKrige reads up "
            f"to version {version}; update the plugin."
        )
    return root
