"""Array types, and the check that turns "one value or one each" into a vector."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cd_model.errors import InputError

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


def one_each(values: ArrayLike, count: int, what: str, each: str) -> Vector:
    """Return ``count`` finite values from one or ``count``; errors name ``what`` and ``each``."""
    vector = np.array(values, dtype=float).ravel()
    if vector.size not in (1, count):
        raise InputError(f"{what}: has {vector.size} values; give one, or {count} (one a {each})")
    if not np.isfinite(vector).all():
        raise InputError(f"{what}: every value must be a finite number")
    return np.resize(vector, count)


def numbered(noun: str, mask: Mask) -> str:
    """Name the marked items as people count them.

    >>> numbered("zone", np.array([False, True, True]))
    'zones 2, 3'
    """
    numbers = [str(index + 1) for index in np.flatnonzero(mask)]
    rest = f" and {len(numbers) - 8} more" if len(numbers) > 8 else ""
    return f"{noun}{'s' if len(numbers) > 1 else ''} {', '.join(numbers[:8])}{rest}"
