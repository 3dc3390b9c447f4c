"""What GDAL overlooks in an XLSX workbook: its date system, and its merged cells."""

from __future__ import annotations

import html
import re
import zipfile
from pathlib import Path

Merge = tuple[int, int, int]  # a column from 0, and the first and the last row from 1
_MERGE = re.compile(r"""mergeCell ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")


def counts_from_1904(path: Path) -> bool:
    """Whether a workbook has the date system of old Macs."""
    return bool(re.search(r"""date1904=["'](1|true)""", _part(path, "workbook.xml")))


def merged_cells(path: Path) -> dict[str, list[Merge]]:
    """The cells that span several rows, for each sheet that has any."""
    links = _elements(_part(path, "_rels/workbook.xml.rels"), "Relationship")
    files = {link["Id"]: link["Target"].removeprefix("/xl/") for link in links}
    found = {}
    for sheet in _elements(_part(path, "workbook.xml"), "sheet"):
        ranges = _MERGE.findall(_part(path, files.get(sheet["id"], "")))
        merges = [(_column(letters), int(first), int(last)) for letters, first, last in ranges]
        if tall := [merge for merge in merges if merge[2] > merge[1]]:
            found[sheet["name"]] = tall
    return found


def _part(path: Path, name: str) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.read(f"xl/{name}").decode(errors="replace")
    except (OSError, KeyError, zipfile.BadZipFile):
        return ""


def _elements(xml: str, tag: str) -> list[dict[str, str]]:
    """The attributes of each element with a tag, without their namespaces."""
    return [
        {key: html.unescape(value) for key, value in re.findall(r'(\w+)="([^"]*)"', attributes)}
        for attributes in re.findall(rf"<(?:\w+:)?{tag} ([^>]*)>", xml)
    ]


def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters[::-1])) - 1
