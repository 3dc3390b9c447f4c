"""Makes folders for work in progress, and for what is kept between runs.

``tempfile`` is not used. On Windows it gives a folder rights for its owner alone, which files keep
when they are moved out, and in a folder that may not be written it retries for hours.
"""

from __future__ import annotations

import os
import uuid
from functools import cache
from pathlib import Path


def new_folder(parent: Path, prefix: str) -> Path:
    """An empty folder with a name of its own, and the permissions that ``parent`` passes on."""
    folder = parent / f"{prefix}{uuid.uuid4().hex[:8]}"
    folder.mkdir()
    return folder


@cache
def cache_folder(name: str) -> Path | None:
    """A writable folder among the user's caches, or None."""
    try:
        chosen = [os.environ.get(k) for k in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA")]
        root = Path(next(filter(None, chosen), None) or Path.home() / ".cache")
        folder = root / "chronokrige" / name
        folder.mkdir(parents=True, exist_ok=True)
        new_folder(folder, "trial-").rmdir()
    except (OSError, RuntimeError):
        return None
    return folder
