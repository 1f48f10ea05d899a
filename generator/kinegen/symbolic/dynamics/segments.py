"""Each body's place in its parent's joint frame, and what that does to vectors, twists, wrenches and moments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kinegen.model.joint_frames import JointFrames, Placement
from kinegen.model.transforms import Array, Move, cos_sin, quarter_turns
from kinegen.symbolic.algebra import constant, cross, turn, vector, zeros
from kinegen.symbolic.dynamics.spatial import Moments, Recorder, Spatial
from kinegen.symbolic.frames import move_amount
from kinegen.symbolic.program import Steps

X, Z = 0, 2
CosSin = tuple[Any, Any]


@dataclass(frozen=True)
class Transform:
    """A child frame in its parent's: a shift, then turns about z, x and z."""

    label: str
    shift: Array
    swing: CosSin
    twist: CosSin
    spin: CosSin

    @property
    def turns(self) -> tuple[tuple[int, Any, Any], ...]:
        return (Z, *self.swing), (X, *self.twist), (Z, *self.spin)

    def to_child(self, step: Recorder, name: str, value: Array) -> Array:
        for axis, cos, sin in self.turns:
            value = step(f"{name}{self.label}", turn(axis, cos, -sin, value))
        return value

    def to_parent(self, step: Recorder, name: str, value: Array) -> Array:
        for axis, cos, sin in reversed(self.turns):
            value = step(f"{name}{self.label}", turn(axis, cos, sin, value))
        return value

    def twist_to_child(self, step: Recorder, twist: Spatial) -> Spatial:
        linear = step(f"v_in{self.label}", twist.linear + cross(twist.angular, self.shift))
        return Spatial(self.to_child(step, "w", twist.angular), self.to_child(step, "v", linear))

    def wrench_to_parent(self, step: Recorder, wrench: Spatial) -> Spatial:
        force = self.to_parent(step, "f", wrench.linear)
        moment = self.to_parent(step, "n", wrench.angular) + cross(self.shift, force)
        return Spatial(step(f"n_out{self.label}", moment), force)

    def moments_to_parent(self, step: Recorder, moments: Moments) -> Moments:
        for axis, cos, sin in reversed(self.turns):
            moments = moments.turned(step, self.label, axis, cos, sin)
        return moments.shifted(step, self.label, self.shift)


@dataclass(frozen=True)
class Segment:
    """A body. Its position is multiplier * q[index]: a slide along `direction`, or a turn about z from `phase`."""

    parent: int
    index: int
    multiplier: Any
    direction: Array | None
    phase: float
    at_zero: Transform

    @property
    def label(self) -> str:
        return self.at_zero.label

    @property
    def screw(self) -> Spatial:
        """The body's twist, in its own frame, for a unit rate of q[index]."""
        if self.direction is None:
            return Spatial(vector(0, 0, self.multiplier), zeros(3))
        return Spatial(zeros(3), self.direction * self.multiplier)

    def slid(self, step: Recorder, position: Any) -> Transform:
        return replace(self.at_zero, shift=step(f"p{self.label}", self.at_zero.shift + self.screw.linear * position))

    def spun(self, spin: CosSin) -> Transform:
        return replace(self.at_zero, spin=spin)

    def at(self, step: Steps, q: Array) -> Transform:
        if self.direction is not None:
            return self.slid(step, q[self.index])
        return self.spun(turn_of(step, self.label, self.multiplier * q[self.index], self.phase))


def turn_of(step: Steps, label: str, angle: Any, phase: float) -> CosSin:
    """Cosine and sine of angle + phase. Right angles in the phase only swap the two."""
    count = quarter_turns(phase)
    cos, sin = step.cos_sin(label, angle if count is not None else angle + phase)
    for _ in range((count or 0) % 4):
        cos, sin = -sin, cos
    return cos, sin


@dataclass(frozen=True)
class Scalars:
    """How numbers enter a derivation: lengths and other values, angles as (cos, sin), and the symbolic lengths."""

    number: Callable[[float], Any]
    angle: Callable[[float], CosSin]
    lengths: Sequence[Any]

    @classmethod
    def floating(cls, frames: JointFrames) -> "Scalars":
        symbolic = [move_amount(frames.robot, Move("Tx", 0.0, formula)) for formula in frames.formulas]
        return cls(constant, cos_sin, symbolic)

    def array(self, values: Array) -> Array:
        return np.frompyfunc(self.number, 1, 1)(values.astype(object))

    def transform(self, label: str, placement: Placement) -> Transform:
        shift = self.array(placement.shift) @ vector(1, *self.lengths)
        return Transform(label, shift, *map(self.angle, (placement.swing, placement.twist, placement.phase)))


def segments(frames: JointFrames, scalars: Scalars | None = None) -> list[Segment]:
    scalars = scalars or Scalars.floating(frames)
    return [
        Segment(
            body.parent,
            body.index,
            scalars.number(frames.multipliers[at]),
            None if direction is None else scalars.array(direction),
            frames.placements[at].phase,
            scalars.transform(str(at + 1), frames.placements[at]),
        )
        for at, (body, direction) in enumerate(zip(frames.robot.bodies, frames.directions, strict=True))
    ]
