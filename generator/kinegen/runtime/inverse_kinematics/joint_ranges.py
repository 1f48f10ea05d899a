"""Joint limits, and the whole turns that bring a solution within them."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from kinegen.errors import KinegenError
from kinegen.model.robot import Robot
from kinegen.model.transforms import Array

MAX_COPIES = 100_000
_HAIR = 1e-6
"""A joint this far past a limit is at it, not a turn away."""


@dataclass(frozen=True, eq=False)
class JointRanges:
    """`periodic` marks the joints for which a whole turn changes nothing."""

    lower: Array
    upper: Array
    periodic: Array

    @classmethod
    def of(cls, robot: Robot, limits: bool) -> "JointRanges":
        periodic = np.ones(robot.dof, dtype=bool)
        for body in (robot.bodies[index] for index in robot.chain):
            periodic[body.index] &= not body.joint.prismatic and float(body.multiplier).is_integer()
        periodic &= moves_tip(robot)
        lower, upper = robot.usable_limits.T if limits else np.outer([-np.inf, np.inf], np.ones(robot.dof))
        return cls(lower, upper, periodic)

    def for_search(self) -> "JointRanges":
        """Without the limits that leave a joint a whole turn: any angle has a copy within those."""
        whole = self.periodic & (self.upper - self.lower >= math.tau)
        return JointRanges(np.where(whole, -np.inf, self.lower), np.where(whole, np.inf, self.upper), self.periodic)

    def holding(self, column: int, position: float) -> "JointRanges":
        held = np.arange(len(self.lower)) == column
        return JointRanges(np.where(held, position, self.lower), np.where(held, position, self.upper), self.periodic)

    def clipped(self, q: Array) -> Array:
        return np.minimum(np.maximum(q, self.lower), self.upper)

    def turned_towards(self, q: Array, near: Array) -> Array:
        """With each angle at its copy nearest to `near` among those within limits, if it has any there."""
        fewest, most = self._turns_allowed(q)
        turns = np.minimum(np.maximum(np.rint((near - q) / math.tau), fewest), most)
        return q + math.tau * turns * self.periodic

    def every_turn(self, q: Array) -> Array:
        """Every copy of the rows within limits. A joint with an open side has endless ones, and stays as it is."""
        bounded = self.periodic & np.isfinite(self.upper - self.lower)
        fewest, most = (np.where(bounded, turns, 0) for turns in self._turns_allowed(q))
        if (count := (most - fewest + 1).prod(axis=1).sum()) > MAX_COPIES:
            raise KinegenError(
                f"the limits allow {count:.3g} copies of the solutions. Narrow them, or take the nearest."
            )
        copies = [
            row + math.tau * np.array(turns)
            for row, first, last in zip(q, fewest.astype(int), most.astype(int), strict=True)
            for turns in itertools.product(*map(range, first, last + 1))
        ]
        return np.reshape(copies, (-1, q.shape[1]))

    def _turns_allowed(self, q: Array) -> tuple[Array, Array]:
        return np.ceil((self.lower - _HAIR - q) / math.tau), np.floor((self.upper + _HAIR - q) / math.tau)


def moves_tip(robot: Robot) -> Array:
    """Which entries of q have a say in the tip's pose."""
    return np.isin(np.arange(robot.dof), [robot.bodies[index].index for index in robot.chain])
