"""Writes the files of a job under temporary names, and puts them in place together."""

from __future__ import annotations

import os
import platform
import shutil
import sys
import time
import zlib
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from types import TracebackType

from ..errors import ChronoKrigeError
from .folders import new_folder

# A lock shows only on the machine that holds it, so each machine clears up its own folders.
_PREFIX = f".chronokrige-{zlib.crc32(platform.node().encode()):08x}-"
_ABANDONED_AFTER = 7 * 86_400  # seconds, where there is no lock to go by
_RETRIES = (0.05, 0.1, 0.2)  # seconds; on Windows a virus scanner holds each new file briefly
# What describes the earlier file would misdescribe, or corrupt, the new one.
_SIDECARS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm", "-journal")
_SIBLINGS = {".shp": (".prj", ".qpj", ".cpg", ".qix", ".sbn", ".sbx"), ".csv": (".csvt",)}


class Staging:
    """A context in which files are written. None takes its final name unless all are whole.

    Each file is written in a hidden folder beside its destination, under its own name, so that
    files which a writer adds next to it (a style, a Shapefile's parts) move with it. The folder
    of a run that was killed is removed by the next run that writes there.
    """

    def __init__(self, inputs: Iterable[str | Path] = ()) -> None:
        self._inputs = {Path(path).resolve() for path in inputs}
        self._outputs: set[Path] = set()
        self._folders: dict[Path, Path] = {}
        self._cleanup = ExitStack()

    def protect(self, path: str | Path) -> None:
        """Add an input that no output may replace."""
        self._inputs.add(Path(path).resolve())

    def path(self, destination: str | Path) -> Path:
        """Where to write the file that will become ``destination``."""
        final = Path(destination).resolve()
        self._require_replaceable(final)
        require_writable(final)
        if final in self._outputs:
            raise ChronoKrigeError(f"Two outputs are named {final}; give each its own name.")
        self._outputs.add(final)
        if final.parent not in self._folders:
            final.parent.mkdir(parents=True, exist_ok=True)
            _remove_abandoned(final.parent)
            folder = new_folder(final.parent, _PREFIX)
            self._cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
            _lock(folder, self._cleanup)
            self._folders[final.parent] = folder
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
        with self._cleanup:
            if error is None:
                self._commit()

    def _commit(self) -> None:
        moves = {
            parent / file.name: file
            for parent, folder in self._folders.items()
            for file in folder.iterdir()
        }
        for final, file in moves.items():
            self._require_replaceable(final)
            _require_room(file)
            _require_unlocked(final)
        with ExitStack() as undo:
            # The named outputs go last, so that whoever finds one finds its parts beside it.
            for final in sorted(moves, key=self._outputs.__contains__):
                _replace(moves[final], final, undo)
            undo.pop_all()
        for final in moves:
            for stale in _companions(final):
                if stale not in moves and stale not in self._inputs:
                    with suppress(OSError):
                        stale.unlink()

    def _require_replaceable(self, final: Path) -> None:
        if final.is_dir():
            raise ChronoKrigeError(f"The output {final} is a folder; give a file name.")
        if final in self._inputs or (
            final.exists() and any(one.exists() and final.samefile(one) for one in self._inputs)
        ):
            raise ChronoKrigeError(f"The output {final} is also an input; choose another name.")


def require_writable(output: Path) -> None:
    """Refuse, before any work, an output that is in use or whose folder cannot be written."""
    parents = [output] if os.path.isdir(output) else output.parents
    folder = next(filter(os.path.exists, parents), output.parent)
    try:
        new_folder(folder, _PREFIX).rmdir()  # os.access does not know the rights of Windows
    except OSError as error:
        raise ChronoKrigeError(
            f"The folder {folder} could not be written ({error.strerror}); choose another for "
            f"{output.name}."
        ) from None
    _require_unlocked(output)


def _require_unlocked(final: Path) -> None:
    """Windows cannot rename a file that a program has open, even to the name that it has."""
    try:
        if final.is_file():
            _move(final, final)
    except PermissionError:
        raise ChronoKrigeError(
            f"The output {final} is in use, so it cannot be replaced; remove its layer from QGIS "
            "and close it in other programs, or choose another name."
        ) from None


def _replace(file: Path, final: Path, undo: ExitStack) -> None:
    """Put a file in place, and add to ``undo`` what brings back the earlier one."""
    if not final.exists():
        _move(file, final)
        undo.callback(final.unlink)
        return
    earlier = new_folder(file.parent, "earlier-") / final.name
    try:
        os.link(final, earlier)  # The name then stands for a whole file at every moment.
    except OSError:
        _move(final, earlier)
        undo.callback(_move, earlier, final)
        _move(file, final)
    else:
        _move(file, final)
        undo.callback(_move, earlier, final)


def _move(file: Path, target: Path) -> None:
    for pause in _RETRIES:
        with suppress(PermissionError):
            return os.replace(file, target)
        time.sleep(pause)
    return os.replace(file, target)


def _companions(final: Path) -> list[Path]:
    siblings = [final.with_suffix(suffix) for suffix in _SIBLINGS.get(final.suffix.lower(), ())]
    return siblings + [final.with_name(final.name + suffix) for suffix in _SIDECARS]


def _require_room(file: Path) -> None:
    """Raise `OSError` if a file could not have grown, since GDAL may close one short in silence."""
    with file.open("ab") as stream:
        size = stream.tell()
        stream.write(bytes(16_384))
        stream.flush()
        stream.truncate(size)


def _lock(folder: Path, until: ExitStack) -> bool:
    """Try to hold a lock on a folder. The system lets go of it when the process dies."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        handle = os.open(folder, os.O_RDONLY)
        until.callback(os.close, handle)
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _remove_abandoned(parent: Path) -> None:
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError), ExitStack() as held:
            # An empty folder may be one that its run is about to lock.
            started = any(folder.iterdir())
            old = time.time() - folder.stat().st_mtime > _ABANDONED_AFTER
            if (old or started) and (_lock(folder, held) or (old and sys.platform == "win32")):
                shutil.rmtree(folder)
