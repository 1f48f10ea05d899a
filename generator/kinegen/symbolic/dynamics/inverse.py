"""Inverse dynamics and gravity torques, with the robot's inertias folded in."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kinegen.model.drives import Drives
from kinegen.model.joint_frames import JointFrames, Preference
from kinegen.model.robot import Robot
from kinegen.model.transforms import Array
from kinegen.symbolic.algebra import constant, zeros
from kinegen.symbolic.dynamics.forms import form
from kinegen.symbolic.dynamics.inertias import own_inertias, regrouped
from kinegen.symbolic.dynamics.newton_euler import State, Style, joint_torques
from kinegen.symbolic.dynamics.segments import Segment, segments
from kinegen.symbolic.dynamics.spatial import Moments
from kinegen.symbolic.functions import Select
from kinegen.symbolic.program import Steps


@dataclass(frozen=True)
class Mechanism:
    """All that the dynamics algorithms need to know of a robot."""

    bodies: list[Segment]
    inertias: list[Moments]
    lift: float
    styles: list[Style]

    def torques(self, step: Steps, state: State) -> Array:
        return joint_torques(step, self.bodies, self.inertias, self.lift, state, self.styles)


def mechanism(step: Steps, robot: Robot, choices: Sequence[int] = ()) -> Mechanism:
    """Every one of `forms.alternatives` gives the same torques, at another cost."""
    preferences, styles, kept_izz = form(robot, choices)
    lift, bodies, own = _placed(robot, preferences)
    inertias = regrouped(own, bodies, kept_izz)
    named = [inertia.recorded(step, body.label) for inertia, body in zip(inertias, bodies, strict=True)]
    return Mechanism(bodies, named, lift, styles)


@lru_cache(maxsize=32)
def _placed(robot: Robot, preferences: tuple[Preference, ...]) -> tuple[float, list[Segment], list[Moments]]:
    frames = JointFrames(robot, preferences)
    return frames.lift, segments(frames), own_inertias(frames)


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
