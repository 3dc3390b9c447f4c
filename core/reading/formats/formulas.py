"""Keeps text like ``=1+1`` in a CSV file from being run by a spreadsheet."""

from __future__ import annotations

import re

from ..values.numbers import is_number

# An apostrophe that is there already gets another, so that every name reads back as it was.
_RUNNABLE = re.compile(r"'*[ \t\r\n]*[-=+@]")
ESCAPED = re.compile(r"'[ \t\r\n]*[-=+@]")


def escape(text: str) -> str:
    """Text for a CSV cell, with the apostrophe by which spreadsheets know it for text."""
    return f"'{text}" if _RUNNABLE.match(text) and not is_number(text) else text


def unescape(text: str) -> str:
    return text[1:] if text[:1] == "'" and _RUNNABLE.match(text) else text
