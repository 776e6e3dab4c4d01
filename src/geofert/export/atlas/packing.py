"""The script's data, compressed and in base64, in which no name can be taken for markup.

Most of it is matrices of whole numbers by year and place. As text they would take far more room, so they are
packed apart. Each number is stored as its step from the year before, 0, -1, 1, -2, … being written as 1, 2,
3, 4, … and a missing number as 0. All the lowest bytes come first, then the next, since those are mostly 0.
``Results.unpack`` in templates/atlas_common.js undoes this.
"""

import base64
import json
import zlib
from typing import Any

import numpy as np


def _compressed(content: bytes, strategy: int) -> str:
    compressor = zlib.compressobj(strategy=strategy)
    return base64.b64encode(compressor.compress(content) + compressor.flush()).decode()


def packed(data: dict[str, Any]) -> dict[str, str]:
    """The ``data`` as JSON, and the ``matrices`` that its numpy arrays have become. NaN is missing."""
    matrices = bytearray()

    def stored(matrix: np.ndarray) -> dict[str, list[int]]:
        steps = np.diff(np.nan_to_num(matrix).astype(np.int64), axis=0, prepend=0)
        codes = np.where(np.isnan(matrix), 0, 2 * np.abs(steps) + (steps >= 0)).astype("<u8")
        width = (int(codes.max(initial=1)).bit_length() + 7) // 8  # in bytes
        start = len(matrices)
        matrices.extend(codes.reshape(-1, 1).view(np.uint8)[:, :width].T.tobytes())
        return {"matrix": [start, width, *matrix.shape]}

    text = json.dumps(data, separators=(",", ":"), allow_nan=False, ensure_ascii=False, default=stored)
    return {
        "data": _compressed(text.encode(errors="replace"), zlib.Z_DEFAULT_STRATEGY),
        "matrices": _compressed(bytes(matrices), zlib.Z_RLE),
    }
