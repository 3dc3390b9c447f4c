"""Deflate (RFC 1951) with one Huffman code for all maps, and no matches but runs of one byte.

Half of a float's bytes are noise, in which zlib searches for matches in vain: it takes about as
long to pack a map as kriging takes to make it. This is several times as fast, for a file that is
about a tenth larger and that any zlib reads. Without numba, zlib stands in.
"""

from __future__ import annotations

import zlib
from functools import cache

import numpy as np

from ..runtime.jit import kernel

_END = 256  # the symbol that ends a block; the symbols for the lengths of runs follow it
_SHORTEST, _LONGEST = 3, 258  # run
# The bits that follow each symbol for a length, and the order of the header's first table.
_EXTRA_BITS = (0,) * 8 + (1,) * 4 + (2,) * 4 + (3,) * 4 + (4,) * 4 + (5,) * 4
_ORDER = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15)


def pack(tile: np.ndarray) -> bytes:
    """The stream of a contiguous float32 tile, after the floating-point predictor."""
    steps = np.empty((len(tile), 4 * tile.shape[1]), np.uint8)
    _predict(tile.view("<u4"), steps)
    return compress(steps)


def compress(data: np.ndarray) -> bytes:
    """A zlib stream of some contiguous bytes."""
    header, codes, widths = _tables()
    words = np.empty(len(header) + data.size * 9 // 32 + 3, "<u4")
    size = _encode(data.ravel(), header, codes, widths, words)
    checksum = zlib.adler32(data.data).to_bytes(4, "big")
    return b"".join([b"\x78\x01", words.view(np.uint8)[:size].data, checksum])


@cache
def _tables() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The header as (bits, width) rows; and the bits and width for each byte, the end, and runs.

    The small steps of a smooth map have the short codes, and the widths fill the code exactly.
    """
    step = np.abs(np.arange(256).astype(np.int8) + 0.25)
    widths = np.select([step < 1.5, step < 2.5, step < 75], [5, 7, 8], 9).tolist() + [8] * 30
    fields, code = [(0, 0)] * len(widths), 0
    for width in range(1, 10):
        for symbol in (symbol for symbol, own in enumerate(widths) if own == width):
            fields[symbol], code = _reversed(code, width), code + 1
        code *= 2
    # After its extra bits, a run has a zero bit for the distance 1.
    runs = [
        (bits | extra << width, width + count + 1)
        for (bits, width), count in zip(fields[_END + 1 :], _EXTRA_BITS)
        for extra in range(2**count)
    ]
    runs[-1] = (fields[-1][0], fields[-1][1] + 1)  # The longest has a symbol of its own.
    # The last block, with its own code: 286 symbols, 2 distances, and 4 bits for each width.
    header = [(1, 1), (2, 2), (len(widths) - 257, 5), (1, 5), (len(_ORDER) - 4, 4)]
    header += [(4 if width < 16 else 0, 3) for width in _ORDER]
    header += [_reversed(width, 4) for width in (*widths, 1, 1)]
    codes, sizes = np.array(fields[: _END + 1] + runs, np.int64).T.copy()
    return np.array(header, np.int64), codes, sizes


def _reversed(code: int, width: int) -> tuple[int, int]:
    """A Huffman code as it is stored, with its highest bit first."""
    return int(f"{code:0{width}b}"[::-1], 2), width


@kernel
def _encode(
    data: np.ndarray, header: np.ndarray, codes: np.ndarray, widths: np.ndarray, words: np.ndarray
) -> int:
    """Fill ``words`` with one block, and return its size in bytes.

    It takes three bytes at a time, as a run or as they are, which leaves few branches to guess.
    """
    held, count, word, at, end = 0, 0, 0, -len(header), len(data)
    while at <= end:
        if 0 < at <= end - _SHORTEST:
            last, first = data[np.uint64(at - 1)], data[np.uint64(at)]
            second, third = data[np.uint64(at + 1)], data[np.uint64(at + 2)]
            run = _SHORTEST
            if (first ^ last) | (second ^ last) | (third ^ last):
                width = widths[first] + widths[second]
                bits = codes[first] | codes[second] << widths[first] | codes[third] << width
                width += widths[third]
            else:
                most = min(end - at, _LONGEST)
                while run < most and data[np.uint64(at + run)] == last:
                    run += 1
                bits, width = codes[_END + 1 + run - _SHORTEST], widths[_END + 1 + run - _SHORTEST]
            at += run
        elif at < 0:
            bits, width, at = header[at, 0], header[at, 1], at + 1
        else:
            symbol = np.int64(data[at]) if at < end else _END
            bits, width, at = codes[symbol], widths[symbol], at + 1
        held |= bits << count
        count += width
        words[np.uint64(word)] = held & 0xFFFFFFFF  # It is written again until it is full.
        word, held, count = word + (count >> 5), held >> (count & 32), count & 31
    words[word] = held
    return 4 * word + (count + 7) // 8


@kernel
def _predict(image: np.ndarray, steps: np.ndarray) -> None:
    """`deflate.predicted`, from the bits of a tile's values."""
    columns = image.shape[1]
    for row in range(len(image)):
        values, before = image[row], np.uint32(0)
        for plane in range(4):
            shift, own = np.uint32(24 - 8 * plane), steps[row, plane * columns :]
            own[0] = (values[0] >> shift) - before
            for i in range(columns - 1):
                own[i + 1] = (values[i + 1] >> shift) - (values[i] >> shift)
            before = np.uint32(values[columns - 1] >> shift)
