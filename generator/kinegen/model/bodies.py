"""The robot as algorithms see it: rigid bodies, with fixed and held joints merged away."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kinegen.model.parts import Joint
from kinegen.model.transforms import Array, Move, compose, joint_motion, moves_from_pose
from kinegen.model.tree import driver_of, path_to

GROUND = -1
"""The index of the body that does not move. Its frame is the base link's."""


@dataclass(frozen=True)
class Mount:
    """A frame fixed on a body: `moves` lead to it from the frame of `bodies[body]`, or from the base."""

    body: int
    moves: tuple[Move, ...]

    @cached_property
    def pose(self) -> Array:
        pose = compose(self.moves)
        pose.flags.writeable = False
        return pose


@dataclass(frozen=True)
class Body:
    """What one moving joint carries. Its frame is the joint's child link's.

    The joint sits at `mount`, and its position is multiplier * q[index] + offset.
    """

    joint: Joint
    mount: Mount
    index: int
    multiplier: float = 1.0
    offset: float = 0.0

    @property
    def parent(self) -> int:
        return self.mount.body

    def position(self, q: Array) -> Any:
        return self.multiplier * q[..., self.index] + self.offset


def merge_bodies(
    joints: Sequence[Joint], base: str, free: Sequence[str], held: Mapping[str, float]
) -> tuple[tuple[Body, ...], dict[str, Mount]]:
    """The moving bodies, parents first, and where each link is mounted."""
    by_name = {joint.name: joint for joint in joints}
    indices = {name: index for index, name in enumerate(free)}

    def held_moves(joint: Joint) -> tuple[Move, ...]:
        driver = driver_of(joint, by_name)
        position = driver.multiplier * held.get(driver.joint, 0.0) + driver.offset
        return joint.placement + _motion_moves(joint, position)

    # Links above the base are reached backwards from it, so that the base's own frame is exact.
    mounts = {base: Mount(GROUND, ())}
    for joint in reversed(path_to(base, joints)):
        back = tuple(move.reversed() for move in reversed(held_moves(joint)))
        mounts[joint.parent] = Mount(GROUND, mounts[joint.child].moves + back)
    bodies: list[Body] = []
    for joint in joints:
        if joint.child in mounts:
            continue
        parent, driver = mounts[joint.parent], driver_of(joint, by_name)
        if joint.moves and driver.multiplier and driver.joint in indices:
            mount = Mount(parent.body, parent.moves + joint.placement)
            mounts[joint.child] = Mount(len(bodies), ())
            bodies.append(Body(joint, mount, indices[driver.joint], driver.multiplier, driver.offset))
        else:
            mounts[joint.child] = Mount(parent.body, parent.moves + held_moves(joint))
    return tuple(bodies), mounts


def _motion_moves(joint: Joint, position: float) -> tuple[Move, ...]:
    if not joint.moves or position == 0:
        return ()
    if joint.prismatic or np.count_nonzero(joint.axis) == 1:
        kind = "T" if joint.prismatic else "R"
        return tuple(Move(kind + name, position * part) for name, part in zip("xyz", joint.axis, strict=True) if part)
    return moves_from_pose(joint_motion(joint.axis, position, prismatic=False))
