"""Arrays as text, for a store's attributes: JSON of each one's type, shape and base64 of zlib."""

import base64
import json
import zlib

import numpy as np


def packed(**arrays: np.ndarray) -> str:
    """Return the arrays as one text."""

    def entry(array: np.ndarray) -> list:
        content = base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
        return [array.dtype.str, array.shape, content]

    return json.dumps({name: entry(array) for name, array in arrays.items()})


def unpacked(text: str) -> dict[str, np.ndarray]:
    """Return the arrays that `packed` wrote, by name."""
    return {
        name: np.frombuffer(zlib.decompress(base64.b64decode(content)), kind).reshape(shape).copy()
        for name, (kind, shape, content) in json.loads(text).items()
    }
