"""The mass matrix, and forward dynamics."""

import numpy as np
import sympy

from kinegen.model.bodies import GROUND
from kinegen.model.drives import Drives
from kinegen.model.robot import Robot
from kinegen.model.transforms import Array, skew
from kinegen.symbolic.algebra import constant, cross, zeros
from kinegen.symbolic.dynamics.inverse import Mechanism, drive_torques, mechanism
from kinegen.symbolic.dynamics.newton_euler import State
from kinegen.symbolic.dynamics.spatial import Moments, Spatial, symmetric
from kinegen.symbolic.program import Steps

_DEEPEST_TO_FACTOR = 12
"""Factoring the mass matrix is cheaper up to about this depth; the articulated-body recursion is linear."""


def momentum(tensor: Array, body: Moments, twist: Spatial) -> Spatial:
    """`tensor` is the body's inertia tensor about the origin."""
    angular = tensor @ twist.angular + cross(body.first, twist.linear)
    return Spatial(angular, twist.linear * body.mass + cross(twist.angular, body.first))


def mass_matrix(step: Steps, robot: Robot) -> Array:
    return _composite_bodies(step, robot, mechanism(step, robot), step.input("q", robot.dof))


def forward_dynamics(step: Steps, robot: Robot) -> Array:
    q, qd, tau = (step.input(name, robot.dof) for name in ("q", "qd", "tau"))
    parts, coasting = mechanism(step, robot), State(q, qd, zeros(robot.dof))
    net = step("net", tau - parts.torques(step, coasting) - drive_torques(step, robot, coasting))
    independent = len(robot.bodies) == robot.dof and Drives.of(robot) is None
    if independent and max(len(robot.lineage(at)) for at in range(robot.dof)) > _DEEPEST_TO_FACTOR:
        return _articulated_bodies(step, parts, q, net)
    return _solve(step, _composite_bodies(step, robot, parts, q), net)


def _composite_bodies(step: Steps, robot: Robot, parts: Mechanism, q: Array) -> Array:
    """A column is the momentum of all that its joint carries, seen by each joint below."""
    transforms = [segment.at(step, q) for segment in parts.bodies]
    composites = list(parts.inertias)
    drives = Drives.of(robot)
    result = constant(drives.mass_matrix) if drives else zeros(robot.dof, robot.dof)
    for at, segment in reversed(list(enumerate(parts.bodies))):
        composite = composites[at].recorded(step, f"c{segment.label}")
        wrench = momentum(composite.inertia_tensor(), composite, segment.screw).recorded(step, f"h{segment.label}")
        result[segment.index, segment.index] += segment.screw.dot(wrench)
        below = at
        while (parent := parts.bodies[below].parent) != GROUND:
            wrench, below = transforms[below].wrench_to_parent(step, wrench), parent
            entry = parts.bodies[below].screw.dot(wrench)
            result[segment.index, parts.bodies[below].index] += entry
            result[parts.bodies[below].index, segment.index] += entry
        if segment.parent != GROUND:
            composites[segment.parent] += transforms[at].moments_to_parent(step, composite)
    return step("M", result)


def _solve(step: Steps, matrix: Array, right: Array) -> Array:
    """Symmetric elimination from the last joint inwards, which fills no zero that a tree's branches leave."""
    matrix, solution = matrix.copy(), right.copy()
    factors = zeros(*matrix.shape)
    for k in reversed(range(len(right))):
        row, load = step(f"M{k + 1}", matrix[k, : k + 1]), step(f"u{k + 1}", solution[k])
        inverse = step(f"d{k + 1}", sympy.S.One / row[k])
        factors[k, :k] = step(f"L{k + 1}", row[:k] * inverse)
        for i in np.flatnonzero(row[:k] != 0):
            matrix[i, : i + 1] = step(f"M{i + 1}", matrix[i, : i + 1] - row[: i + 1] * factors[k, i])
            solution[i] = step(f"u{i + 1}", solution[i] - factors[k, i] * load)
        solution[k] = load * inverse
    for k in range(len(right)):
        solution[k] = step(f"qdd{k + 1}", solution[k] - (factors[k, :k] @ solution[:k] if k else 0))
    return solution


def _articulated_bodies(step: Steps, parts: Mechanism, q: Array, net: Array) -> Array:
    """Featherstone's recursion, for a robot at rest and weightless under the net torques."""
    transforms = [segment.at(step, q) for segment in parts.bodies]
    inertias = {at: _as_matrix(body) for at, body in enumerate(parts.inertias)} | {GROUND: zeros(6, 6)}
    loads = dict.fromkeys(inertias, Spatial.zero())
    responses = {}
    for at, segment in reversed(list(enumerate(parts.bodies))):
        label, transform, screw = segment.label, transforms[at], _stacked(segment.screw)
        inertia = step(f"IA{label}", inertias[at])
        column = step(f"h{label}", inertia @ screw)
        inverse = step(f"d{label}", sympy.S.One / step(f"D{label}", screw @ column))
        gain, load = step(f"k{label}", column * inverse), loads[at].recorded(step, f"p{label}")
        free = step(f"u{label}", net[segment.index] - segment.screw.dot(load))
        responses[at] = free * inverse, _split(gain)
        loads[segment.parent] += transform.wrench_to_parent(step, (load + _split(gain) * free).recorded(step, "p"))
        inertia = step(f"Ia{label}", symmetric(inertia - np.outer(column, gain)))
        if segment.direction is None:
            inertia[2] = inertia[:, 2] = 0
        for _ in range(2):
            inertia = np.array([_stacked(transform.wrench_to_parent(step, _split(row))) for row in inertia]).T
        inertias[segment.parent] = inertias[segment.parent] + symmetric(inertia)
    result, accelerations = zeros(len(q)), {GROUND: Spatial.zero()}
    for at, segment in enumerate(parts.bodies):
        carried = transforms[at].twist_to_child(step, accelerations[segment.parent])
        alone, coupling = responses[at]
        result[segment.index] = step(f"qdd{segment.label}", alone - coupling.dot(carried))
        accelerations[at] = (carried + segment.screw * result[segment.index]).recorded(step, f"a{segment.label}")
    return result


def _as_matrix(body: Moments) -> Array:
    coupling = skew(body.first)
    return np.block([[body.inertia_tensor(), coupling], [coupling.T, np.eye(3, dtype=object) * body.mass]])


def _stacked(value: Spatial) -> Array:
    return np.concatenate([value.angular, value.linear])


def _split(value: Array) -> Spatial:
    return Spatial(value[:3], value[3:])
