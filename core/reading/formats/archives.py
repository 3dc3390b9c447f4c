"""The files in a folder or an archive, unpacked within a limit."""

from __future__ import annotations

import gzip
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from ...runtime.limits import MAX_FILES, MAX_UNPACKED, require_within

ARCHIVE_SUFFIXES = (".zip", ".gz", ".tgz", ".tar")
_DEEPEST = 3  # a zip of zips of compressed files
_REMEDY = "unpack it yourself, and give a folder with the files that you need"
_FAULTS = (zipfile.BadZipFile, tarfile.TarError, zlib.error, gzip.BadGzipFile, EOFError)


class Unpacker:
    """Walks a download. Archives go into ``scratch``, and share one limit."""

    def __init__(self, scratch: Path, feedback: Feedback) -> None:
        self.scratch, self.feedback = scratch, feedback
        self.size = self.count = self.archives = 0

    def files(self, path: Path, label: str = "", depth: int = 0) -> Iterator[tuple[Path, str]]:
        """Each plain file under a path, with its name within the download."""
        self.feedback.check()
        if path.is_dir():
            for child in sorted(path.iterdir()):
                hidden = child.name.startswith((".", "~$", "__MACOSX"))
                if not hidden and not (child.is_symlink() and child.is_dir()):
                    yield from self.files(child, f"{label}/{child.name}".lstrip("/"), depth)
        elif path.suffix.lower() in ARCHIVE_SUFFIXES:
            if depth >= _DEEPEST:
                raise ChronoKrigeError(f"{path.name} lies within {depth} archives; {_REMEDY}.")
            single = path.suffix.lower() == ".gz" and not path.name.lower().endswith(".tar.gz")
            yield from self.files(
                self._unpack(path), label.rpartition("/")[0] if single else label, depth + 1
            )
        else:
            self.count += 1
            require_within(self.count, MAX_FILES, "The download", "files", "import it in parts")
            yield path, label or path.name

    def check_workbook(self, path: Path) -> None:
        """A workbook is a zip too."""
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
            require_within(size, MAX_UNPACKED, f"Unpacked, {path.name}", "bytes", "save it as CSV")

    def _unpack(self, path: Path) -> Path:
        self.archives += 1
        folder = self.scratch / str(self.archives)
        folder.mkdir()
        try:
            if path.suffix.lower() == ".zip":
                self._unzip(path, folder)
            elif path.name.lower().endswith((".tar", ".tgz", ".tar.gz")):
                with tarfile.open(path) as archive:
                    for member in archive:
                        self._admit(path, member.size)
                        if member.isfile() and (stream := archive.extractfile(member)):
                            self._copy(stream, folder, member.name, path)
            else:
                with path.open("rb") as packed:  # it ends in its size, modulo 4 GiB
                    packed.seek(max(0, path.stat().st_size - 4))
                    stated = int.from_bytes(packed.read(), "little")
                with gzip.open(path) as unpacked:
                    unpacked.peek(1)
                    self._admit(path, stated)
                    self._copy(unpacked, folder, path.stem, path)  # type: ignore[arg-type]
        except (*_FAULTS, RuntimeError, UnicodeError) as error:  # a password, or a rare method
            raise ChronoKrigeError(
                f"{path.name} cannot be unpacked ({error}); download it again, or {_REMEDY}."
            ) from None
        return folder

    def _unzip(self, path: Path, folder: Path) -> None:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            require_within(len(members), MAX_FILES, path.name, "files", _REMEDY)
            self._admit(path, sum(member.file_size for member in members))
            for member in members:
                with archive.open(member) as stream:
                    self._copy(stream, folder, member.filename, path)

    def _admit(self, path: Path, more: int) -> None:
        require_within(self.size + more, MAX_UNPACKED, f"Unpacked, {path.name}", "bytes", _REMEDY)

    def _copy(self, stream: IO[bytes], folder: Path, name: str, archive: Path) -> None:
        """Write a member inside the folder, wherever its name points."""
        parts = name.replace("\\", "/").replace(":", "_").split("/")
        target = folder.joinpath(*([part for part in parts if part.strip(". ")] or ["file"]))
        target.parent.mkdir(parents=True, exist_ok=True)
        while target.exists():
            target = target.with_name(f"_{target.name}")
        with target.open("wb") as copy:
            while block := stream.read(1 << 22):
                self.feedback.check()
                self._admit(archive, len(block))
                self.size += copy.write(block)
