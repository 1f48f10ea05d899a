"""Plain NumPy kinematics and dynamics, in base axes, for any leading batch shape.

They share nothing with the derivations, so generated kernels are checked against them. Derivatives are taken
by a complex step, which is exact to round-off.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from kinegen.model.bodies import GROUND
from kinegen.model.robot import Robot
from kinegen.model.transforms import Array, joint_motion, skew

_STEP = 1e-30


def body_poses(robot: Robot, q: ArrayLike) -> dict[int, Array]:
    """Each body's frame in the base frame, GROUND included."""
    q = np.asarray(q)
    poses = {GROUND: np.broadcast_to(np.eye(4), (*q.shape[:-1], 4, 4))}
    for index, body in enumerate(robot.bodies):
        motion = joint_motion(body.joint.axis, body.position(q), body.joint.prismatic)
        poses[index] = poses[body.parent] @ body.mount.pose @ motion
    return poses


def fk(robot: Robot, q: ArrayLike) -> Array:
    return body_poses(robot, q)[robot.tip_mount.body] @ robot.tip_mount.pose


def jacobian(robot: Robot, q: ArrayLike) -> Array:
    poses = body_poses(robot, q)
    tip = (poses[robot.tip_mount.body] @ robot.tip_mount.pose)[..., :3, 3]
    result = np.zeros((*tip.shape[:-1], 6, robot.dof), dtype=np.result_type(np.asarray(q), float))
    for index in robot.chain:
        body, pose = robot.bodies[index], poses[index]
        axis = body.multiplier * pose[..., :3, :3] @ body.joint.axis
        if body.joint.prismatic:
            result[..., :3, body.index] += axis
        else:
            result[..., :3, body.index] += np.cross(axis, tip - pose[..., :3, 3])
            result[..., 3:, body.index] += axis
    return result


def hessian(robot: Robot, q: ArrayLike) -> Array:
    return _derivative(lambda moved: jacobian(robot, moved), q)


def inverse_dynamics(
    robot: Robot,
    q: ArrayLike,
    qd: ArrayLike,
    qdd: ArrayLike,
    *,
    gravity: ArrayLike | None = None,
    pseudo_inertias: Array | None = None,
) -> Array:
    """Rigid-body torques by Newton and Euler. `pseudo_inertias` (..., bodies, 4, 4) replaces the robot's."""
    qd, qdd = np.asarray(qd), np.asarray(qdd)
    inertias = robot.pseudo_inertias if pseudo_inertias is None else pseudo_inertias
    poses = body_poses(robot, q)
    lift = np.zeros((4, 4))
    lift[:3, 3] = -(robot.gravity if gravity is None else np.asarray(gravity))
    # Twists and their rates as 4 x 4 matrices: a point p of a body moves at velocity @ (p, 1).
    velocity, rate, screws, wrenches = {GROUND: np.zeros((4, 4))}, {GROUND: lift}, {}, {}
    for index, body in enumerate(robot.bodies):
        pose, carried = poses[index], velocity[body.parent]
        screw = screws[index] = body.multiplier * _screw(pose, body.joint.axis, body.joint.prismatic)
        own = screw * qd[..., body.index, None, None]
        velocity[index] = carried + own
        rate[index] = rate[body.parent] + screw * qdd[..., body.index, None, None] + carried @ own - own @ carried
        inertia = pose @ inertias[..., index, :, :] @ np.swapaxes(pose, -1, -2)
        wrenches[index] = (rate[index] + velocity[index] @ velocity[index]) @ inertia
    torques: list[Array | float] = [0.0] * robot.dof
    for index, body in reversed(list(enumerate(robot.bodies))):
        torques[body.index] = torques[body.index] + (screws[index] * wrenches[index]).sum(axis=(-1, -2))
        if body.parent != GROUND:
            wrenches[body.parent] = wrenches[body.parent] + wrenches[index]
    return np.stack(np.broadcast_arrays(*torques), axis=-1)


def gravity(robot: Robot, q: ArrayLike) -> Array:
    rest = np.zeros(robot.dof)
    return inverse_dynamics(robot, q, rest, rest)


def mass_matrix(robot: Robot, q: ArrayLike) -> Array:
    q = np.asarray(q)[..., None, :]
    return inverse_dynamics(robot, q, np.zeros(robot.dof), np.eye(robot.dof), gravity=np.zeros(3))


def coriolis_matrix(robot: Robot, q: ArrayLike, qd: ArrayLike) -> Array:
    """The one built from Christoffel symbols: half the torques' derivative in the rates."""
    return inverse_dynamics_derivatives(robot, q, qd, np.zeros(robot.dof))[1] / 2


def forward_dynamics(robot: Robot, q: ArrayLike, qd: ArrayLike, tau: ArrayLike) -> Array:
    bias = inverse_dynamics(robot, q, qd, np.zeros(robot.dof))
    return np.linalg.solve(mass_matrix(robot, q), (np.asarray(tau) - bias)[..., None])[..., 0]


def inverse_dynamics_derivatives(robot: Robot, q: ArrayLike, qd: ArrayLike, qdd: ArrayLike) -> tuple[Array, Array]:
    at, rate, acceleration = (np.asarray(values)[..., None, :] for values in (q, qd, qdd))
    by_q = _derivative(lambda moved: inverse_dynamics(robot, moved, rate, acceleration), q)
    by_qd = _derivative(lambda moved: inverse_dynamics(robot, at, moved, acceleration), qd)
    return np.swapaxes(by_q, -1, -2), np.swapaxes(by_qd, -1, -2)


def _screw(pose: Array, axis: ArrayLike, prismatic: bool) -> Array:
    direction = pose[..., :3, :3] @ axis
    screw = np.zeros_like(pose)
    screw[..., :3, 3] = direction if prismatic else np.cross(pose[..., :3, 3], direction)
    if not prismatic:
        screw[..., :3, :3] = skew(direction)
    return screw


def _derivative(function: Callable[[Array], Array], at: ArrayLike) -> Array:
    """The derivative in each component of `at`, along a new axis after the batch's."""
    at = np.asarray(at)
    return function(at[..., None, :] + 1j * _STEP * np.eye(at.shape[-1])).imag / _STEP
