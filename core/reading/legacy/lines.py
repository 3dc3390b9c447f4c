"""Lines of a file that Fortran reads in free format, able to say where they are at fault."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ...errors import ChronoKrigeError
from ..table import counted, quoted

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class Line:
    text: str
    number: int
    file: str

    @property
    def values(self) -> list[float]:
        """The numbers at the start of the line. Whatever follows them is a comment."""
        values = []
        for word in re.split(r"[\s,]+", re.split(r"[\\!#]", self.text)[0].strip()):
            if not _NUMBER.fullmatch(word):
                break
            values.append(float(word.lower().replace("d", "e")))
        return values

    def numbers(self, count: int, meaning: str) -> list[float]:
        values = self.values
        # Fortran would read the decimal comma of "60,5" as the end of a number.
        if len(values) > count and re.search(r"\d,\d", self.text):
            raise self.fault(f"{counted(count, 'number')} with decimal points ({meaning})")
        if len(values) < count or not all(map(math.isfinite, values[:count])):
            raise self.fault(f"{counted(count, 'number')} ({meaning})")
        return values[:count]

    def counts(self, count: int, meaning: str) -> list[int]:
        return [self.whole(value, meaning) for value in self.numbers(count, meaning)]

    def whole(self, value: float, meaning: str, most: int = 10**9) -> int:
        if not (value.is_integer() and 0 <= value <= most):
            bound = f"from 0 to {most}" if most < 10**9 else "of zero or more"
            raise self.fault(f"a whole number {bound} ({meaning})")
        return int(value)

    def code(self, options: int, meaning: str) -> int:
        """The first number, as a switch from 0 to ``options`` − 1."""
        return self.whole(self.numbers(1, meaning)[0], meaning, options - 1)

    def fault(self, expected: str) -> ChronoKrigeError:
        return ChronoKrigeError(
            f"Line {self.number} of {self.file} is {quoted(self.text)}; it should hold {expected}."
        )


def split_lines(text: str, file: str) -> list[Line]:
    """The lines that are not blank."""
    numbered = enumerate(re.split(r"\r*\n|\r", text), 1)
    return [Line(line.strip(), number, file) for number, line in numbered if line.strip()]


def ends_early(file: str, missing: str) -> ChronoKrigeError:
    return ChronoKrigeError(f"{file} ends before {missing}; restore the rest of the file.")


@contextmanager
def blamed(place: str) -> Iterator[None]:
    """Say where a model's fault comes from."""
    try:
        yield
    except ChronoKrigeError as error:
        message = str(error)
        raise ChronoKrigeError(f"In {place}, {message[0].lower()}{message[1:]}") from None
