"""Rigid transforms as 4 x 4 arrays, and as sequences of elementary shifts and turns."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

LARGEST = 1e15
"""No robot has a length, a mass or a ratio beyond this, and products of such numbers soon overflow."""
EXACT = 1e-9
"""Lengths this near to 0, and angles this near to a right angle, are taken as exact."""
ROUNDOFF = 4e-15
RIGHT_ANGLE = math.pi / 2


class Move(NamedTuple):
    """A shift (`Tx`, `Ty`, `Tz`; metres) or a turn (`Rx`, `Ry`, `Rz`; radians).

    `formula` is the value as text over the robot's symbols, in SI units: see `model.formula`.
    """

    kind: str
    value: float
    formula: str | None = None

    @property
    def is_turn(self) -> bool:
        return self.kind[0] == "R"

    @property
    def axis(self) -> int:
        return "xyz".index(self.kind[1])

    def reversed(self) -> "Move":
        return Move(self.kind, -self.value, self.formula and f"-({self.formula})")


def quarter_turns(angle: float, tolerance: float = EXACT) -> int | None:
    """How many right angles make the angle, or None if it is not a multiple of one."""
    count = round(angle / RIGHT_ANGLE)
    return count if abs(angle - count * RIGHT_ANGLE) <= tolerance else None


def cos_sin(angle: float) -> tuple[float, float]:
    """Cosine and sine, as the integers 0, 1 and -1 at right angles."""
    count = quarter_turns(angle)
    if count is None:
        return math.cos(angle), math.sin(angle)
    return ((1, 0), (0, 1), (-1, 0), (0, -1))[count % 4]


def plane_rotation(axis: int, cos: Any, sin: Any, dtype: type = object) -> Array:
    """The 3 x 3 rotation about x, y or z, over any scalar type."""
    rotation: Array = np.eye(3, dtype=dtype)
    first, second = (axis + 1) % 3, (axis + 2) % 3
    rotation[first, first] = rotation[second, second] = cos
    rotation[second, first], rotation[first, second] = sin, -sin
    return rotation


def compose(moves: Iterable[Move]) -> Array:
    """The product of the moves, with exact zeros and ones where they are due."""
    pose = np.eye(4)
    for move in moves:
        if move.is_turn:
            pose[:3, :3] = pose[:3, :3] @ plane_rotation(move.axis, *cos_sin(move.value), dtype=float)
        elif abs(move.value) > EXACT:
            pose[:3, 3] += pose[:3, move.axis] * move.value
    whole = np.round(pose)
    return np.where(np.abs(pose - whole) < ROUNDOFF, whole, pose) + 0.0


def moves_from_xyz_rpy(xyz: Iterable[float], rpy: Iterable[float]) -> tuple[Move, ...]:
    """A URDF origin as moves. Zeros are left out."""
    roll, pitch, yaw = rpy
    values = zip(("Tx", "Ty", "Tz", "Rz", "Ry", "Rx"), (*xyz, yaw, pitch, roll), strict=True)
    return tuple(Move(kind, float(value)) for kind, value in values if value != 0)


def rpy_from_rotation(rotation: Array) -> tuple[float, float, float]:
    """Roll, pitch and yaw that give the rotation back to round-off, at and near 90 degrees of pitch too."""
    level = math.hypot(rotation[0, 0], rotation[1, 0])
    yaw = math.atan2(rotation[1, 0], rotation[0, 0]) if level > ROUNDOFF else 0.0
    # Roll is read after undoing the yaw, so it absorbs whatever error the yaw has near the lock.
    row = math.cos(yaw) * rotation[1] - math.sin(yaw) * rotation[0]
    return math.atan2(-row[2], row[1]) + 0.0, math.atan2(-rotation[2, 0], level) + 0.0, yaw + 0.0


def moves_from_pose(pose: Array) -> tuple[Move, ...]:
    return moves_from_xyz_rpy(pose[:3, 3], rpy_from_rotation(pose[:3, :3]))


def inverse(pose: Array) -> Array:
    """The inverse of rigid transforms (..., 4, 4)."""
    result = np.array(pose)
    result[..., :3, :3] = np.swapaxes(pose[..., :3, :3], -1, -2)
    result[..., :3, 3:] = -result[..., :3, :3] @ pose[..., :3, 3:]
    return result


def skew(vector: ArrayLike) -> Array:
    """The matrices (..., 3, 3) with skew(a) @ b == cross(a, b)."""
    vector = np.asarray(vector)
    matrix = np.zeros((*vector.shape, 3), dtype=vector.dtype)
    for axis in range(3):
        matrix[..., (axis + 2) % 3, (axis + 1) % 3] = vector[..., axis]
        matrix[..., (axis + 1) % 3, (axis + 2) % 3] = -vector[..., axis]
    return matrix


def joint_motion(axis: ArrayLike, position: ArrayLike, prismatic: bool) -> Array:
    """The transforms (..., 4, 4) of a slide along, or a turn about, a unit axis."""
    axis, position = np.asarray(axis, dtype=float), np.asarray(position)
    motion = np.tile(np.eye(4, dtype=np.result_type(position, float)), (*position.shape, 1, 1))
    if prismatic:
        motion[..., :3, 3] = position[..., None] * axis
    else:
        angle, along = position[..., None, None], np.outer(axis, axis)
        motion[..., :3, :3] = along + np.cos(angle) * (np.eye(3) - along) + np.sin(angle) * skew(axis)
    return motion


def rotation_with_z(axis: ArrayLike) -> Array:
    """A rotation whose third column is the unit axis; a signed permutation for a coordinate axis."""
    z = np.asarray(axis, dtype=float)
    x = np.eye(3)[(int(np.argmax(np.abs(z))) + 1) % 3]
    x = x - (x @ z) * z
    x /= np.linalg.norm(x)
    return np.column_stack([x, np.cross(z, x), z]) + 0.0
