"""What lets a reader trace a report: its input, its date, the version, and how to repeat it."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime, timezone
from html import escape
from importlib import metadata
from pathlib import Path


def version() -> str:
    """That of the plugin's folder, or else of the installed package."""
    with suppress(OSError):
        text = (Path(__file__).parents[2] / "metadata.txt").read_text(encoding="utf-8")
        return str(re.findall(r"(?m)^version=(.*)$", text)[0]).strip()
    with suppress(metadata.PackageNotFoundError):
        return metadata.version("chronokrige")
    return "of unknown version"


def signed(html: str, source: str | None, command: str) -> str:
    """A report with a line under its title, and the ``command`` that repeats it at its end."""
    origin = f" from {source}" if source else ""
    made = f"Made{origin} on {datetime.now(timezone.utc):%Y-%m-%d} with ChronoKrige {version()}."
    head, _, body = html.partition("</h1>")
    body, _, tail = body.rpartition("</main>")
    repeat = f"<h2>To repeat this run</h2><pre>{escape(command)}</pre>"
    return f'{head}</h1><p class="origin">{escape(made)}</p>{body}{repeat}</main>{tail}'
