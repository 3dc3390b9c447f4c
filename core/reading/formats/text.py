"""The text of a file, in whatever encoding it has."""

from __future__ import annotations

import codecs
import re
from contextlib import suppress
from pathlib import Path

from ...errors import ChronoKrigeError
from ...runtime.feedback import Note
from ..names import LATITUDE, LONGITUDE, STATION, TIME, YEAR
from ..table import quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")
# Each code page with its part for everyday text, and its letters. On a tie the earlier wins, since
# Korean is also valid Chinese, and both may be valid Russian.
_OTHER_SCRIPTS = {
    "CP949": ("euc_kr", "\uac00-\ud7a3"),
    "GB18030": ("gb2312", "\u4e00-\u9fff"),
    "CP932": ("shift_jis", "\u3041-\u30ff\u4e00-\u9fff"),
    "Big5": ("big5", "\u4e00-\u9fff"),
    "Windows-1251": ("cp1251", "\u0400-\u045f"),
}


def require_encoding(encoding: str | None) -> None:
    try:
        b"a".decode(encoding or "ascii", "replace")
    except (LookupError, UnicodeError):
        raise ChronoKrigeError(
            f"ENCODING {quoted(str(encoding))} is not known; give one like UTF-8, Windows-1250, "
            "GBK or Shift_JIS."
        ) from None


def read_text(path: Path, code_page: str | None = None) -> tuple[str, tuple[Note, ...]]:
    """The text of a file in UTF-8, UTF-16, UTF-32 or else a code page, and a note of a guess."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ChronoKrigeError(
            f"The file {path} cannot be read ({error.strerror}); check its name and permissions."
        ) from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    start = data[:2000]
    if encoding == "utf-8-sig" and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    notes: tuple[Note, ...] = ()
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        page = code_page or _likely_page(data)
        text = _decode_legacy(data.removeprefix(codecs.BOM_UTF8), page)
        if code_page is None or "\ufffd" in text:
            message = (
                f"{path.name} is not all UTF-8, so it was read as {page}; if names look wrong, "
                "save it as UTF-8, or run importreadings with ENCODING."
            )
            notes = (Note(message, warning=True),)
    text = text.rstrip("\x00\x1a").lstrip("\ufeff")
    if "\x00" in text:
        raise ChronoKrigeError(
            f"The file {path.name} is not text, or is damaged; save it again as CSV in UTF-8."
        )
    return text, notes


def _likely_page(data: bytes) -> str:
    """The code page in which the first lines are plausible words; else the Western one."""
    counts, start = {"Windows-1252": 1.5}, data[:4000].rpartition(b"\n")[0]
    for page, (everyday, letters) in _OTHER_SCRIPTS.items():
        with suppress(UnicodeDecodeError):
            cells = set(re.findall(r"[^\x00-\x7f]+", start.decode(page)))
            roles = (LONGITUDE, LATITUDE, TIME, YEAR, STATION)
            counts[page] = sum(any(map(role.fits, cells)) for role in roles)
            # Accents stand alone among Latin letters, where other scripts make whole words.
            found = [char for cell in cells for char in cell if char.isalpha()]
            words = "".join(re.findall(f"[{letters}]{{2,}}", " ".join(cells)))
            start.decode(everyday)
            counts[page] += 2 * (len(words) > max(0.8 * len(found), 5))
    return max(counts, key=lambda page: counts[page])


def _decode_legacy(data: bytes, code_page: str) -> str:
    """Text in a code page, or in UTF-8 but for a few bytes that were pasted in from one."""
    text = data.decode("utf-8", errors="surrogateescape")
    strays, beyond_ascii = (
        len(_STRAY.findall(text)),
        len(text) - len(text.encode("ascii", "ignore")),
    )
    several_bytes = len(b"\xb0\xa1".decode(code_page, "replace")) == 1
    if 2 * strays >= beyond_ascii or several_bytes:
        return data.decode(code_page, errors="replace")
    return _STRAY.sub(lambda byte: bytes([ord(byte[0]) % 256]).decode(code_page, "replace"), text)
