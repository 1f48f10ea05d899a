"""Simulated arms whose inertias and drives differ from their descriptions, and logs of them."""

from dataclasses import dataclass, replace

import numpy as np

from kinegen.model import algorithms
from kinegen.model.inertia import Inertia
from kinegen.model.robot import Robot


def waves(robot, t, seed=0, hertz=0.6):
    """q, qd and qdd: six sines a joint, the fastest near `hertz`."""
    rng = np.random.default_rng(seed)
    lower, upper = np.clip(robot.limits, -2.5, 2.5).T
    rates = 2 * np.pi * hertz * np.arange(1, 7)[:, None] / 6 * rng.uniform(0.8, 1, (6, robot.dof))
    sizes = rng.uniform(0.5, 1, rates.shape) / np.sqrt(np.arange(1, 7))[:, None]
    sizes *= (upper - lower) / 2 / sizes.sum(axis=0)
    phases = t[:, None, None] * rates + rng.uniform(0, 7, rates.shape)
    q, qd, qdd = (np.sum(sizes * rates**order * np.sin(phases + order * np.pi / 2), axis=1) for order in range(3))
    return q + (lower + upper) / 2, qd, qdd


@dataclass
class Arm:
    """`drives` holds rotor, viscous, coulomb and offset for each joint."""

    robot: Robot
    drives: dict

    def torques(self, q, qd, qdd):
        rotor, viscous, coulomb, offset = self.drives.values()
        rigid = algorithms.inverse_dynamics(self.robot, q, qd, qdd)
        return rigid + rotor * qdd + viscous * qd + coulomb * np.sign(qd) + offset

    def log(self, seconds=10, rate=200, *, seed=0, hertz=0.6, noise=0.0, jitter=0.0, motion=0):
        """t, q and tau. `noise` is a share of each torque's spread, and `jitter` the encoders' noise."""
        t, rng = np.arange(round(seconds * rate)) / rate, np.random.default_rng(seed)
        q, qd, qdd = waves(self.robot, t, motion, hertz)
        tau = self.torques(q, qd, qdd)
        return t, q + jitter * rng.normal(size=q.shape), tau + noise * tau.std(axis=0) * rng.normal(size=q.shape)

    def parameters(self, base, regrouping):
        """The true value of each parameter of a fit."""
        values = dict(zip(base.names, base.from_pseudo_inertias(self.robot.pseudo_inertias), strict=True))
        for term, row in self.drives.items():
            values |= {f"{joint}.{term}": value for joint, value in zip(self.robot.joint_names, row, strict=True)}
        return {
            name: value + sum(factor * values[other] for other, factor in regrouping.get(name, {}).items())
            for name, value in values.items()
        }

    def miss(self, predict):
        """The relative error on another motion."""
        state = waves(self.robot, np.linspace(0, 30, 300), seed=99)
        return np.linalg.norm(predict(*state) - self.torques(*state)) / np.linalg.norm(self.torques(*state))


def real_arm(robot, seed=0):
    rng = np.random.default_rng(seed)

    def heavier(inertia):
        point = np.append(rng.normal(0, 0.05, 3), 1)
        own = inertia.pseudo if inertia else np.diag([0.005, 0.005, 0.005, 1])
        return Inertia.from_pseudo(own * rng.uniform(0.7, 1.3) + 0.2 * own[3, 3] * np.outer(point, point))

    moving = {body.joint.child for body in robot.bodies}
    links = tuple(replace(link, inertia=heavier(link.inertia)) if link.name in moving else link for link in robot.links)
    ranges = {"rotor": (0.02, 0.2), "viscous": (0.2, 1), "coulomb": (0.3, 1.5), "offset": (-0.3, 0.3)}
    return Arm(replace(robot, links=links), {term: rng.uniform(*ends, robot.dof) for term, ends in ranges.items()})
