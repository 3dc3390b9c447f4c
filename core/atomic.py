"""Writes the files of a job under temporary names, and puts them in place together."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from types import TracebackType

from .errors import ChronoKrigeError


class Staging:
    """A context in which files are written. None takes its final name unless all are whole.

    Each file is written in a hidden folder beside its destination, under its own name, so that
    files which a writer adds next to it (a style, a Shapefile's parts) move with it.
    """

    def __init__(self, inputs: Iterable[str | Path] = ()) -> None:
        self._inputs = {Path(path).resolve() for path in inputs}
        self._outputs: set[Path] = set()
        self._folders: dict[Path, Path] = {}

    def path(self, destination: str | Path) -> Path:
        """Where to write the file that will become ``destination``."""
        final = Path(destination).resolve()
        if final in self._inputs:
            raise ChronoKrigeError(f"The output {final} is also an input; choose another name.")
        if final in self._outputs:
            raise ChronoKrigeError(f"Two outputs are named {final}; give each its own name.")
        self._outputs.add(final)
        if final.parent not in self._folders:
            final.parent.mkdir(parents=True, exist_ok=True)
            folder = tempfile.mkdtemp(prefix=".chronokrige-", dir=final.parent)
            self._folders[final.parent] = Path(folder)
        return self._folders[final.parent] / final.name

    def write_text(self, destination: str | Path, text: str) -> None:
        self.path(destination).write_text(text, encoding="utf-8")

    def __enter__(self) -> Staging:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if error is None:
                for parent, folder in self._folders.items():
                    for file in folder.iterdir():
                        os.replace(file, parent / file.name)
        finally:
            for folder in self._folders.values():
                shutil.rmtree(folder, ignore_errors=True)
