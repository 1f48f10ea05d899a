"""The SymPy side of `kinegen.rotations`: the same conversions, with each degenerate case as a Piecewise."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy
from sympy import Eq, Matrix, Piecewise, atan2, cos, sin, sqrt

from kinegen.errors import KinegenError, ShapeError
from kinegen.model.transforms import plane_rotation, skew


def convert_symbolically(numeric: Callable[..., Any], given: Sequence[Any], shapes: Sequence[tuple[int, ...]]) -> Any:
    """Run this module's namesake of a numeric conversion."""
    arguments = [_as_sympy(value, shape) for value, shape in zip(given, shapes, strict=True)]
    if not any(argument.free_symbols for argument in arguments):
        # Plain values get the numeric side's checks, and its answer too if round-off would hide a degenerate case.
        result = numeric(
            *(
                np.array(value.evalf(), complex).reshape(shape).real
                for value, shape in zip(arguments, shapes, strict=True)
            )
        )
        if any(argument.has(sympy.Float) for argument in arguments):
            return (sympy.Float(result[0]), Matrix(result[1])) if isinstance(result, tuple) else Matrix(result)
    return globals()[numeric.__name__](*arguments)


def from_fixed_xyz(angles: Matrix) -> Matrix:
    return _about(2, angles[2]) * _about(1, angles[1]) * _about(0, angles[0])


def to_fixed_xyz(r: Matrix) -> Matrix:
    level = sqrt(r[0, 0] ** 2 + r[1, 0] ** 2)
    roll = Piecewise((atan2(-r[1, 2], r[1, 1]), Eq(level, 0)), (atan2(r[2, 1], r[2, 2]), True))
    return Matrix([roll, atan2(-r[2, 0], level), _azimuth(r[0, 0], r[1, 0])])


def from_euler_zyx(angles: Matrix) -> Matrix:
    return from_fixed_xyz(angles[::-1, :])


def to_euler_zyx(r: Matrix) -> Matrix:
    return to_fixed_xyz(r)[::-1, :]


def from_euler_zyz(angles: Matrix) -> Matrix:
    return _about(2, angles[0]) * _about(1, angles[1]) * _about(2, angles[2])


def to_euler_zyz(r: Matrix) -> Matrix:
    level = sqrt(r[0, 2] ** 2 + r[1, 2] ** 2)
    last = Piecewise((atan2(r[1, 0], r[1, 1]), Eq(level, 0)), (atan2(r[2, 1], -r[2, 0]), True))
    return Matrix([_azimuth(r[0, 2], r[1, 2]), atan2(level, r[2, 2]), last])


def from_angle_axis(angle: sympy.Expr, axis: Matrix) -> Matrix:
    if axis.is_zero_matrix:
        raise KinegenError("the axis has no direction. Give three numbers that are not all zero.")
    axis = axis / sqrt(axis.dot(axis))
    return cos(angle) * sympy.eye(3) + sin(angle) * _skew(axis) + (1 - cos(angle)) * axis * axis.T


def to_angle_axis(r: Matrix) -> tuple[sympy.Expr, Matrix]:
    spin = _twice_axis_sine(r)
    length = sqrt(spin.dot(spin))
    axis = [
        Piecewise((unturned, Eq(r.trace(), 3)), (half_turned, Eq(r.trace(), -1)), (part / length, True))
        for unturned, half_turned, part in zip((0, 0, 1), _half_turn_axis(r), spin, strict=True)
    ]
    return atan2(length, r.trace() - 1), Matrix(axis)


def from_euler_parameters(parameters: Matrix) -> Matrix:
    crossing = _skew(parameters[:3, :])
    return sympy.eye(3) + 2 * parameters[3] * crossing + 2 * crossing**2


def to_euler_parameters(r: Matrix) -> Matrix:
    w = sqrt(1 + r.trace()) / 2
    parts = zip(_half_turn_axis(r), _twice_axis_sine(r), strict=True)
    return Matrix([*(Piecewise((half, Eq(r.trace(), -1)), (part / (4 * w), True)) for half, part in parts), w])


def from_cylindrical(coordinates: Matrix) -> Matrix:
    radius, azimuth, z = coordinates
    return Matrix([radius * cos(azimuth), radius * sin(azimuth), z])


def to_cylindrical(point: Matrix) -> Matrix:
    x, y, z = point
    return Matrix([sqrt(x**2 + y**2), _azimuth(x, y), z])


def from_spherical(coordinates: Matrix) -> Matrix:
    radius, azimuth, elevation = coordinates
    return from_cylindrical(Matrix([radius * cos(elevation), azimuth, radius * sin(elevation)]))


def to_spherical(point: Matrix) -> Matrix:
    level, azimuth, z = to_cylindrical(point)
    return Matrix([sqrt(level**2 + z**2), azimuth, _azimuth(level, z)])


def _as_sympy(value: Any, shape: tuple[int, ...]) -> Any:
    entries = np.array(value.tolist() if isinstance(value, sympy.MatrixBase) else value, dtype=object)
    if entries.squeeze().shape != shape:
        raise ShapeError(f"an argument has shape {entries.shape}. Give {shape}; SymPy expressions take no batch.")
    if not all(isinstance(entry, sympy.Expr | int | float | np.integer | np.floating) for entry in entries.flat):
        raise ShapeError("an entry is neither a real number nor a SymPy expression.")
    return Matrix(entries.reshape(shape).tolist()) if shape else sympy.S.One * entries.item()


def _about(axis: int, angle: sympy.Expr) -> Matrix:
    return Matrix(plane_rotation(axis, cos(angle), sin(angle)))


def _skew(vector: Matrix) -> Matrix:
    return Matrix(skew(np.array(list(vector), dtype=object)))


def _azimuth(x: sympy.Expr, y: sympy.Expr) -> sympy.Expr:
    return Piecewise((0, Eq(x**2 + y**2, 0)), (atan2(y, x), True))


def _twice_axis_sine(r: Matrix) -> Matrix:
    return Matrix([r[2, 1] - r[1, 2], r[0, 2] - r[2, 0], r[1, 0] - r[0, 1]])


def _half_turn_axis(r: Matrix) -> list[sympy.Expr]:
    """A half turn plus the identity is twice axis * axis'; its first column that is not zero gives the axis."""
    doubled = r + sympy.eye(3)
    x, y = (doubled[:, at] / sqrt(2 * doubled[at, at]) for at in (0, 1))
    return [
        Piecewise((x[at], sympy.Ne(doubled[0, 0], 0)), (y[at], sympy.Ne(doubled[1, 1], 0)), (int(at == 2), True))
        for at in range(3)
    ]
