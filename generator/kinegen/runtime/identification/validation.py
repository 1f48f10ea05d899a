"""Predicted against measured torques."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kinegen.model.transforms import Array
from kinegen.runtime.identification.linear_model import LinearModel
from kinegen.runtime.identification.physical import nominal_values
from kinegen.runtime.identification.signals import Motion, low_pass

_PLOTTED_SECONDS = 30.0
_PLOTTED_POINTS = 3000


class Trace(NamedTuple):
    """The start of the longest stretch, thinned for plotting."""

    t: Array
    measured: Array
    predicted: Array
    nominal: Array


@dataclass(frozen=True, eq=False)
class TorqueError:
    """|tau - predicted| / |tau| against the filtered torque while the robot moves: in all, and for each joint.

    `nominal` is the same for the robot's own description, and `rms` is each joint's miss in N m or N.
    """

    relative: float
    joints: Array
    rms: Array
    nominal: float
    seconds: float
    _trace: Trace = field(repr=False)

    def to_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("relative", "joints", "rms", "nominal", "seconds")}


def torque_error(model: LinearModel, values: Array, motions: list[Motion]) -> TorqueError:
    motions = sorted((each for each in motions if each.used.any()), key=lambda each: each.moving.sum())
    sums, seconds = np.zeros((3, model.robot.dof)), 0.0
    for each in motions:
        rate, moving = each.stretch.rate, each.moving
        measured = low_pass(each.tau, each.cutoff, rate)
        sums[0] += moving @ measured**2 / rate
        for row, parameters in ((1, values), (2, nominal_values(model))):
            sums[row] += moving @ (measured - model.torques(parameters, each.q, each.qd, each.qdd)) ** 2 / rate
        seconds += moving.sum() / rate
    with np.errstate(divide="ignore", invalid="ignore"):
        relative, nominal = np.sqrt(sums[1:].sum(axis=1) / sums[0].sum()).tolist()
        joints = np.sqrt(sums[1] / sums[0])
    trace = _trace(model, values, motions[-1], measured)
    return TorqueError(relative, joints, np.sqrt(sums[1] / seconds), nominal, float(seconds), trace)


def _trace(model: LinearModel, values: Array, motion: Motion, measured: Array) -> Trace:
    stretch, moving = motion.stretch, np.flatnonzero(motion.moving)
    count = min(moving[-1] + 1 - moving[0], int(_PLOTTED_SECONDS * stretch.rate))
    at = moving[0] + np.arange(0, count, max(1, count // _PLOTTED_POINTS))
    state, blank = (motion.q[at], motion.qd[at], motion.qdd[at]), np.where(motion.moving[at], 0, np.nan)[:, None]
    predicted, nominal = (model.torques(parameters, *state) + blank for parameters in (values, nominal_values(model)))
    return Trace(stretch.start + at / stretch.rate, measured[at], predicted, nominal)
