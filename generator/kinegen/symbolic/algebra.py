"""Small vectors over any scalar type, as NumPy object arrays."""

from typing import Any

import numpy as np

from kinegen.model.transforms import Array


def constant(value: Any) -> Any:
    """A number, or an array of them, with whole values as integers: only those fold away in SymPy."""
    if np.ndim(value):
        return np.frompyfunc(constant, 1, 1)(np.asarray(value, dtype=object))
    if isinstance(value, int | float | np.number):
        return int(value) if float(value).is_integer() else float(value)
    return value


def vector(*entries: Any) -> Array:
    return np.array(entries, dtype=object)


def zeros(*shape: int) -> Array:
    return np.zeros(shape, dtype=object)


def cross(a: Array, b: Array) -> Array:
    return vector(a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


def turn(axis: int, cos: Any, sin: Any, value: Array) -> Array:
    """A vector, or each column of a matrix, turned about x, y or z."""
    first, second = (axis + 1) % 3, (axis + 2) % 3
    turned = value.copy()
    turned[first] = value[first] * cos - value[second] * sin
    turned[second] = value[first] * sin + value[second] * cos
    return turned
