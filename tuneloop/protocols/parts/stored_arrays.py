"""Arrays as Qibolab and Qibocal keep them in JSON: NumPy's format, in base64."""

import base64
import io

import numpy as np
from numpy.typing import ArrayLike

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.errors import BadInput


def encode_arrays(*arrays: ArrayLike) -> str:
    """One array or, for a sparse matrix, its parts in a row."""
    buffer = io.BytesIO()
    for array in arrays:
        np.save(buffer, array, allow_pickle=False)
    return base64.standard_b64encode(buffer.getvalue()).decode()


def decode_array(text: object, path: str) -> Array:
    """The array stored at `path`."""
    try:
        buffer = io.BytesIO(base64.standard_b64decode(str(text)))
        return np.asarray(np.load(buffer, allow_pickle=False))
    except (ValueError, TypeError, EOFError):
        raise BadInput(f"{path} does not hold an array. Mend it, or set it to null.") from None
