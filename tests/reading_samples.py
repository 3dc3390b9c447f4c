"""Small tables for tests of the reading layer."""

import numpy as np
from chronokrige.core.reading.observations import Fields, read_observations
from chronokrige.core.reading.table import Table
from chronokrige.core.runtime.feedback import Feedback


def table(**columns):
    """Lists become columns of objects, as from a text file. Arrays stay as they are."""
    return Table(
        {
            name: cells if isinstance(cells, np.ndarray) else np.array(cells, dtype=object)
            for name, cells in columns.items()
        }
    )


def read(fields=None, crs="EPSG:32632", **columns):
    """Observations and the log. Whichever of x, y, t and v is left out differs in every row."""
    count = len(next(iter(columns.values())))
    steps = np.arange(count, dtype=float)
    whole = {"x": 500_000 + 1000 * steps, "y": 5_500_000 + 0 * steps, "t": steps, "v": steps}
    feedback = Feedback()
    given = {"value": "v", "time": "t", "crs": crs, **(fields or {})}
    return read_observations(table(**{**whole, **columns}), Fields(**given), feedback), Log(
        feedback
    )


class Log(str):
    """All notes as one text, with the warnings alone in `warnings`."""

    def __new__(cls, feedback):
        log = super().__new__(cls, "\n".join(note.text for note in feedback.notes))
        log.warnings = "\n".join(note.text for note in feedback.notes if note.warning)
        return log


def labels(observations):
    """The time of each observation as text, in the order of the input rows."""
    clock, time = observations.clock, observations.time[np.argsort(observations.row)]
    return [clock.label(instant) for instant in clock.to_instants(time)]


def mutations(text, generator, count, alphabet='0123456789 .,:-+/_eTZ%"\t\n;é'):
    """Copies of a text with a few characters dropped, added, replaced or repeated."""
    for _ in range(count):
        letters = list(text)
        for _ in range(generator.integers(1, 4)):
            at, size = generator.integers(len(letters) + 1), generator.integers(3)
            new = [alphabet[generator.integers(len(alphabet))]] * generator.choice([0, 1, 1, 1, 25])
            letters[at : at + size] = new
        yield "".join(letters)
