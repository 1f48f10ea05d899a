"""Simulated measurements of robots with errors, made without the error models that are under test."""

import numpy as np
from scipy.spatial.transform import Rotation

from kinegen.model import algorithms
from kinegen.model.transforms import inverse


def pose(shift, turn):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_rotvec(turn).as_matrix(), shift
    return result


FAR_BASE = pose([3.0, -2.0, 1.0], [0.3, 3.0, 0.4])
TOOL = pose([0.06, -0.04, 0.11], [2.0, 0.5, -2.0])
MARKERS = np.array([[0.06, -0.04, 0.11], [-0.05, 0.02, 0.08], [0.0, 0.07, 0.03]])
ANCHOR = np.array([1.1, 0.7, -0.3])
KINDS = ("position", "markers", "pose", "distance", "relative-pose", "relative-position")


def miscalibrated(robot, rng, shift=1e-3, turn=1e-3):
    moved = {
        joint.name: joint.origin @ pose(rng.normal(0, shift, 3), rng.normal(0, turn, 3))
        for joint in robot.joints
        if joint.moves
    }
    return robot.with_origins(moved)


def configurations(robot, kind, count, rng):
    if kind.startswith("relative"):
        return robot.random_configurations(2 * count, rng).reshape(count, 2, -1)
    return robot.random_configurations(count, rng)


def measure(robot, q, kind="position", rng=None, noise=0.0, angle_noise=0.0, base=FAR_BASE, tool=TOOL):
    """The keyword argument for `calibrate`."""
    rng = rng or np.random.default_rng(0)
    tips = algorithms.fk(robot, q)
    if kind in ("pose", "relative-pose"):
        poses = base @ tips @ tool
        poses = poses if kind == "pose" else inverse(poses[:, 0]) @ poses[:, 1]
        poses[:, :3, 3] += rng.normal(0, noise, (len(q), 3))
        poses[:, :3, :3] = Rotation.from_rotvec(rng.normal(0, angle_noise, (len(q), 3))).as_matrix() @ poses[:, :3, :3]
        return {"poses": poses}
    points = (tips @ tool)[..., :3, 3]
    if kind == "position":
        name, values = "positions", points @ base[:3, :3].T + base[:3, 3]
    elif kind == "markers":
        name, values = "positions", (base @ tips @ np.vstack([MARKERS.T, np.ones(3)]))[:, :3].swapaxes(1, 2)
    elif kind == "distance":
        name, values = "distances", np.linalg.norm(points - ANCHOR, axis=1) - 0.2
    else:
        name, values = "distances", np.linalg.norm(points[:, 1] - points[:, 0], axis=1)
    return {name: values + rng.normal(0, noise, values.shape)}
