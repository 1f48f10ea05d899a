"""Inverse dynamics and gravity torques, with the robot's inertias folded in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kinegen.model.bodies import GROUND
from kinegen.model.drives import Drives
from kinegen.model.joint_frames import ORIGINS, JointFrames, Preference, next_revolute
from kinegen.model.robot import Robot
from kinegen.model.transforms import Array
from kinegen.symbolic.algebra import constant, zeros
from kinegen.symbolic.dynamics.inertias import KEPT_IZZ, own_inertias, regrouped
from kinegen.symbolic.dynamics.newton_euler import State, joint_torques
from kinegen.symbolic.dynamics.segments import Segment, segments
from kinegen.symbolic.dynamics.spatial import Moments
from kinegen.symbolic.functions import Select
from kinegen.symbolic.program import Steps

_DECISIONS = 4
"""For each body: whether it shares its parent's hub, its origin, the turn of a last frame, and its KEPT_IZZ."""
_TURNS = 4


@dataclass(frozen=True)
class Mechanism:
    """All that the dynamics algorithms need to know of a robot."""

    bodies: list[Segment]
    inertias: list[Moments]
    lift: float
    sharing: frozenset[int]

    def torques(self, step: Steps, state: State) -> Array:
        return joint_torques(step, self.bodies, self.inertias, self.lift, state, self.sharing)


def mechanism(step: Steps, robot: Robot, choices: Sequence[int] = ()) -> Mechanism:
    """Every choice gives the same torques, at another cost."""
    shares, origins, turns, kept_izz = np.reshape(
        choices or [0] * _DECISIONS * len(robot.bodies), (_DECISIONS, -1)
    ).tolist()
    frames = JointFrames(robot)
    if any(shares + origins + turns):
        inertias = own_inertias(JointFrames(robot.with_numbers())) if any(turns) else []
        wishes: list[Preference] = []
        for at, body in enumerate(robot.bodies):
            reverse = bool(shares[at]) and bool(frames.placements[at].twist) != wishes[body.parent].reverse
            turn = _zeroing_turns(inertias[at])[turns[at]] if turns[at] and not reverse else 0.0
            wishes.append(Preference(origins[at], turn, reverse))
        frames = JointFrames(robot, wishes)
    bodies = segments(frames)
    inertias = regrouped(own_inertias(frames), bodies, kept_izz)
    named = [inertia.recorded(step, body.label) for inertia, body in zip(inertias, bodies, strict=True)]
    return Mechanism(bodies, named, frames.lift, frozenset(np.flatnonzero(shares).tolist()))


def alternatives(robot: Robot) -> list[int]:
    frames, following = JointFrames(robot), next_revolute(robot)
    turning = {at for at, body in enumerate(robot.bodies) if not body.joint.prismatic}
    counts = []
    for at, body in enumerate(robot.bodies):
        can_share = body.parent in turning and frames.placements[at].twist in (0, math.pi)
        origins = len(ORIGINS) if body.parent != GROUND else 1
        own = (1 + can_share, origins, _TURNS if following[at] is None else 1, len(KEPT_IZZ))
        counts.append(own if at in turning else (1,) * _DECISIONS)
    return np.transpose(counts).ravel().tolist()


def _zeroing_turns(inertia: Moments) -> tuple[float, ...]:
    """No turn, and those about z that take Sy, Ixy and Iyz to zero."""
    (xx, xy, xz), (_, yy, yz) = inertia.second[:2]
    return 0.0, math.atan2(inertia.first[1], inertia.first[0]), math.atan2(2 * xy, xx - yy) / 2, math.atan2(yz, xz)


def motion_inputs(step: Steps, robot: Robot) -> State:
    return State(*(step.input(name, robot.dof) for name in ("q", "qd", "qdd")))


def drive_torques(step: Steps, robot: Robot, state: State) -> Array:
    """What identified rotors and friction add; zero for a robot that has none."""
    if (drives := Drives.of(robot)) is None:
        return zeros(robot.dof)
    ratios = constant(drives.ratios)
    speeds = step("speed", ratios @ state.qd)
    signs = step("sign", np.array([Select(speed, 1, Select(-speed, -1, 0)) for speed in speeds], dtype=object))
    loads = constant(drives.viscous) * speeds + constant(drives.coulomb) * signs
    loads += constant(drives.inertia) * step("speed_change", ratios @ state.qdd)
    return ratios.T @ step("load", loads) + constant(drives.offset)


def inverse_dynamics(step: Steps, robot: Robot, choices: Sequence[int] = ()) -> Array:
    state = motion_inputs(step, robot)
    return mechanism(step, robot, choices).torques(step, state) + drive_torques(step, robot, state)


def gravity_torques(step: Steps, robot: Robot, q: Array) -> Array:
    return mechanism(step, robot).torques(step, State(q, zeros(robot.dof), zeros(robot.dof)))


def gravity(step: Steps, robot: Robot) -> Array:
    return gravity_torques(step, robot, step.input("q", robot.dof))
