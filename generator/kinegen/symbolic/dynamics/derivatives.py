"""Derivatives of the torques, and the Coriolis matrix.

With everything in one set of axes, each joint yields a few twists and wrenches, and every entry is a dot product
of two of them. The axes are those that the tree's first body has at this instant, so its turn costs nothing.
"""

from dataclasses import dataclass

import numpy as np

from kinegen.model.bodies import GROUND
from kinegen.model.drives import Drives
from kinegen.model.robot import Robot
from kinegen.model.transforms import Array, skew
from kinegen.symbolic.algebra import constant, cross, turn, vector, zeros
from kinegen.symbolic.dynamics.inverse import mechanism, motion_inputs
from kinegen.symbolic.dynamics.mass import momentum
from kinegen.symbolic.dynamics.newton_euler import State
from kinegen.symbolic.dynamics.spatial import Moments, Spatial
from kinegen.symbolic.program import Steps


@dataclass(frozen=True)
class _Axis:
    """A joint's screw, and its first and second rates of change as the parent carries it."""

    screw: Spatial
    rate: Spatial
    change: Spatial


@dataclass(frozen=True)
class _Load:
    """Sums over bodies: mass moments, the integrals of v r' and of v over mass, and the inertial wrench."""

    moments: Moments
    flow: Array
    linear_momentum: Array
    wrench: Spatial

    def __add__(self, other: "_Load") -> "_Load":
        momenta = self.linear_momentum + other.linear_momentum
        return _Load(self.moments + other.moments, self.flow + other.flow, momenta, self.wrench + other.wrench)


def coriolis_matrix(step: Steps, robot: Robot) -> Array:
    state = State(step.input("q", robot.dof), step.input("qd", robot.dof), zeros(robot.dof))
    return _derivatives(step, robot, state, by_position=False)[1]


def inverse_dynamics_derivatives(step: Steps, robot: Robot) -> tuple[Array, Array]:
    by_q, coriolis = _derivatives(step, robot, motion_inputs(step, robot), by_position=True)
    drives = Drives.of(robot)
    return by_q, 2 * step("C", coriolis) + (constant(drives.damping_matrix) if drives else 0)


def _derivatives(step: Steps, robot: Robot, state: State, by_position: bool) -> tuple[Array, Array]:
    """d tau / d q if asked for, and the Coriolis matrix, which is half of d tau / d qd."""
    axes, loads = _outwards(step, robot, state)
    by_q, coriolis = zeros(robot.dof, robot.dof), zeros(robot.dof, robot.dof)
    for at, body in reversed(list(enumerate(robot.bodies))):
        label, axis, i = str(at + 1), axes[at], body.index
        moments = loads[at].moments.recorded(step, f"c{label}")
        flow, linear = step(f"Ac{label}", loads[at].flow), step(f"pc{label}", loads[at].linear_momentum)
        wrench = loads[at].wrench.recorded(step, f"fc{label}")
        if body.parent != GROUND:
            loads[body.parent] += _Load(moments, flow, linear, wrench)

        # The Coriolis operator of these bodies takes a twist (w, v) to the wrench (gyroscopic @ w, w x linear).
        tensor = step(f"J{label}", moments.inertia_tensor())
        gyroscopic = step(f"B{label}", np.eye(3, dtype=object) * np.trace(flow) - flow)
        turning, doubled = axis.screw.angular, step(f"twice{label}", axis.rate.angular * 2)
        pushed = momentum(tensor, moments, axis.screw).recorded(step, f"h{label}")
        swept = step(f"b{label}", gyroscopic.T @ turning + cross(linear, axis.screw.linear))
        on_rate = momentum(tensor, moments, axis.rate) + Spatial(gyroscopic @ turning, cross(turning, linear))
        on_rate = on_rate.recorded(step, f"by_qd{label}")
        on_position = momentum(tensor, moments, axis.change) + Spatial(gyroscopic @ doubled, cross(doubled, linear))
        on_position = (on_position + axis.screw.cross_wrench(wrench)).recorded(step, f"by_q{label}")
        swept_twice = step(f"bb{label}", swept * 2)
        for below in robot.lineage(at):
            other, j = axes[below], robot.bodies[below].index
            coriolis[i, j] += step(f"C{i + 1}_{j + 1}", pushed.dot(other.rate) + swept @ other.screw.angular)
            if below != at:
                coriolis[j, i] += step(f"C{j + 1}_{i + 1}", other.screw.dot(on_rate))
            if by_position:
                by_q[i, j] += step(f"D{i + 1}_{j + 1}", pushed.dot(other.change) + swept_twice @ other.rate.angular)
            if by_position and below != at:
                by_q[j, i] += step(f"D{j + 1}_{i + 1}", other.screw.dot(on_position))
    return by_q, coriolis


def _outwards(step: Steps, robot: Robot, state: State) -> tuple[list[_Axis], list[_Load]]:
    parts = mechanism(step, robot)
    frames: list[tuple[Array, Array]] = []
    motions: list[tuple[Spatial, Spatial]] = []
    axes, loads = [], []
    for segment, inertia in zip(parts.bodies, parts.inertias, strict=True):
        label, transform = segment.label, segment.at(step, state.q)
        if segment.parent == GROUND:
            rotation, position = np.eye(3, dtype=object), zeros(3)
            lift = transform.to_child(step, "lift", vector(0, 0, constant(parts.lift)))
            velocity, acceleration = Spatial.zero(), Spatial(zeros(3), lift)
        else:
            (rotation, position), (velocity, acceleration) = frames[segment.parent], motions[segment.parent]
            position = step(f"p{label}", position + rotation @ transform.shift)
            for about, cos, sin in transform.turns:
                rotation = step(f"R{label}", turn(about, cos, -sin, rotation.T).T)
        frames.append((rotation, position))

        turning = step(f"z{label}", rotation @ segment.screw.angular)
        screw = Spatial(turning, step(f"pz{label}", rotation @ segment.screw.linear + cross(position, turning)))
        rate = velocity.cross_twist(screw).recorded(step, f"ds{label}")
        change = (acceleration.cross_twist(screw) + velocity.cross_twist(rate)).recorded(step, f"dds{label}")
        axes.append(_Axis(screw, rate, change))
        qd, qdd = state.qd[segment.index], state.qdd[segment.index]
        velocity = (velocity + screw * qd).recorded(step, f"v{label}")
        acceleration = (acceleration + screw * qdd + rate * qd).recorded(step, f"a{label}")
        motions.append((velocity, acceleration))
        moments = inertia.rotated(step, label, rotation).shifted(step, label, position)
        loads.append(_load(step, label, moments, velocity, acceleration))
    return axes, loads


def _load(step: Steps, label: str, moments: Moments, velocity: Spatial, acceleration: Spatial) -> _Load:
    flow = step(f"A{label}", skew(velocity.angular) @ moments.second + np.outer(velocity.linear, moments.first))
    angular = vector(flow[2, 1] - flow[1, 2], flow[0, 2] - flow[2, 0], flow[1, 0] - flow[0, 1])
    own = Spatial(angular, velocity.linear * moments.mass + cross(velocity.angular, moments.first))
    own = own.recorded(step, f"mv{label}")
    tensor = step(f"J{label}", moments.inertia_tensor())
    wrench = momentum(tensor, moments, acceleration) + velocity.cross_wrench(own)
    return _Load(moments, flow, own.linear, wrench.recorded(step, f"f{label}"))
