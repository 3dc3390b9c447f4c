"""Writes a GIF frame by frame. Pillow's own ``save`` would hold them all in memory."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import GifImagePlugin, Image

_LOOP_FOR_EVER = b"!\xff\x0bNETSCAPE2.0\x03\x01\x00\x00\x00"


def write_gif(path: Path, frames: Iterable[np.ndarray], palette: np.ndarray, delay: float) -> None:
    """``frames`` are (height, width) bytes that index the (256, 3) ``palette``, and each is
    shown for ``delay`` seconds, to the nearest hundredth."""
    with path.open("wb") as stream:
        for number, frame in enumerate(frames):
            if number == 0:
                size = np.array(frame.shape[::-1], "<u2").tobytes()
                # 0xF7: a global palette of 256 colours follows.
                stream.write(b"GIF89a" + size + b"\xf7\0\0" + palette.astype(np.uint8).tobytes())
                stream.write(_LOOP_FOR_EVER)
            parts = GifImagePlugin.getdata(Image.fromarray(frame), duration=10 * round(100 * delay))
            stream.write(b"".join(parts))
            parts.clear()  # older versions of Pillow keep the list until garbage is collected
        stream.write(b";")
