"""Numeric inverse kinematics on the compiled kernels, for many starting points at once."""

from functools import cached_property
from typing import Any

import numpy as np

from kinegen.codegen.library import load_kernel
from kinegen.model import corrections
from kinegen.model.robot import Robot
from kinegen.model.targets import errors_to
from kinegen.model.transforms import Array
from kinegen.runtime.inverse_kinematics.joint_ranges import JointRanges

_ROUNDOFF_SQUARED = 1e-26
_LEAST_DAMPING = 1e-13
_PATIENCE = 8
"""Steps between two looks at whether a start still gains."""


class Tip:
    """Where the tip is, and how it moves."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._fk = load_kernel(robot, "fk")
        self.terms = corrections.coefficients(robot)
        yields = corrections.has(robot, "compliance")
        self._torques: Any = load_kernel(corrections.loaded_robot(robot), "gravity") if yields else None

    @cached_property
    def _jacobian(self) -> Any:
        return load_kernel(self._robot, "jacobian")

    def errors(self, target: Array, q: Array) -> Array:
        """(N, 6) from the tip to a pose, or (N, 3) to a position."""
        return errors_to(target, self._fk.call(self._actual(q)), target.ndim == 2)

    def jacobians(self, target: Array, q: Array) -> Array:
        return self._jacobian.call(self._actual(q))[:, : 6 if target.ndim == 2 else 3]

    def _actual(self, q: Array) -> Array:
        """Where the joints stand, by any calibrated terms; the Jacobian leaves their small slopes out."""
        if not self.terms:
            return q
        return corrections.shifted_joints(self.terms, q, self._torques and self._torques.call(q), None)


def damped_least_squares(
    tip: Tip, target: Array, starts: Array, ranges: JointRanges, *, steps: int = 120, least_gain: float = 0.05
) -> Array:
    """Where each start ends: at the target to round-off, or where its squared miss all but stops falling.

    The damping is a factor times the squared miss, and the factor follows Levenberg and Marquardt's rule.
    """
    q = ends = ranges.clipped(starts)
    errors = tip.errors(target, q)
    costs = earlier = (errors**2).sum(axis=1)
    rows, factors = np.arange(len(q)), np.full(len(q), 0.1)
    for count in range(1, steps + 1):
        going = costs > _ROUNDOFF_SQUARED
        if count % _PATIENCE == 0:
            going, earlier = going & (costs < (1 - least_gain) * earlier), costs
        if not going.all():
            rows, q, errors, costs, earlier, factors = (
                values[going] for values in (rows, q, errors, costs, earlier, factors)
            )
        if not len(rows):
            break
        tried = ranges.clipped(q + _step(tip.jacobians(target, q), errors, q, ranges, factors * costs))
        new_errors = tip.errors(target, tried)
        new_costs = (new_errors**2).sum(axis=1)
        better = new_costs < costs
        q, errors = np.where(better[:, None], tried, q), np.where(better[:, None], new_errors, errors)
        costs, factors = np.where(better, new_costs, costs), factors * np.where(better, 0.5, 8)
        ends[rows] = q
    return ends


def gradient_descent(
    tip: Tip, target: Array, start: Array, ranges: JointRanges, step: float, tolerance: float, iterations: int
) -> Array:
    """Where steps down half the squared miss end, (1, n): with each coordinate within tolerance, or at a standstill."""
    q = ranges.clipped(start[None])
    for _ in range(iterations):
        errors = tip.errors(target, q)
        if not tolerance <= np.abs(errors).max() < 1e100:
            break
        q, last = ranges.clipped(q + step * errors @ tip.jacobians(target, q)[0]), q
        if np.abs(q - last).max() < 1e-9 * step * np.abs(errors).max():
            break
    return q


def _step(jacobians: Array, errors: Array, q: Array, ranges: JointRanges, damping: Array) -> Array:
    """The damped step, without the joints that a limit stops."""
    downhill = (errors[:, None] @ jacobians)[:, 0]
    stopped = np.where(downhill > 0, q >= ranges.upper, q <= ranges.lower)
    free = jacobians * ~stopped[:, None]
    turned = free.transpose(0, 2, 1)
    is_wide = free.shape[2] >= free.shape[1]
    normal = free @ turned if is_wide else turned @ free
    diagonal = np.einsum("nii->ni", normal)
    diagonal += damping[:, None] + _LEAST_DAMPING * (1 + diagonal.max(axis=1, keepdims=True))
    if is_wide:
        return (turned @ np.linalg.solve(normal, errors[..., None]))[..., 0]
    return np.linalg.solve(normal, turned @ errors[..., None])[..., 0]
