"""What an engineer should know about a fit before relying on it."""

from collections.abc import Iterator, Sequence

import numpy as np

from kinegen.errors import listing
from kinegen.model.error_models import is_frame
from kinegen.runtime.calibration.estimate import Estimate
from kinegen.runtime.calibration.uncertainty import Uncertainty
from kinegen.runtime.calibration.unknowns import DISTANCE_OFFSET
from kinegen.runtime.calibration.validation import outlier_rows

# Lengths are in units of the robot's reach, and angles in radians.
_LITTLE_TRAVEL = 0.1
_NEAR_AXIS = 0.005
_POOR_FIT, _POOR_ANGLE = 0.01, 0.02
_LARGE_SHIFT, _LARGE_TURN = 0.03, 0.1
_FEW_SPARE = 15


def cautions(fit: Estimate, uncertainty: Uncertainty, lines: Sequence[int] | None) -> Iterator[str]:
    unknowns = fit.unknowns
    if not fit.converged:
        stop = "One linear solve does not" if fit.options.method == "linear" else f"{fit.iterations} iterations did not"
        yield f"{stop} reach the best fit: the solver has not converged."
    if uncertainty.undetermined:
        yield _undetermined(fit, uncertainty)
    if unknowns.merged:
        yield (
            f"On this robot {listing(unknowns.merged)} cannot be told from other parts of the base and the tool, which "
            "take up the difference. Predictions are not affected; give the base or the tool to tell them apart."
        )
    if len(rows := outlier_rows(fit)):
        where = "rows (from 0)" if lines is None else "lines"
        named = listing(str(row if lines is None else lines[row]) for row in rows)
        yield f"Outliers were down-weighted in {len(rows)} of {len(fit.data)} rows: {where} {named}."
    spare = int(fit.data.seen.sum()) * fit.data.measure.size - uncertainty.rank
    if spare < _FEW_SPARE:
        yield (
            f"Only {spare} more numbers were measured than fitted, so the noise and the standard deviations are rough "
            "and an outlier would go unnoticed. Measure more poses."
        )
    limits = np.where(np.array(unknowns.units)[unknowns.free] == "m", _LARGE_SHIFT, _LARGE_TURN)
    large = [unknowns.free_names[at] for at in np.flatnonzero(np.abs(fit.z) > limits)]
    if large := [name for name in large if not is_frame(name)]:
        yield f"The errors {listing(large)} are larger than manufacturing explains. Check the nominal robot."
    noise = np.sqrt(fit.objective.variances * min(fit.data.measure.size, 3))
    if noise[0] > _POOR_FIT * unknowns.reach:
        yield f"The fit still misses by {1e3 * noise[0]:.3g} mm, which is much for a robot of this size. Check the data."
    if len(noise) > 1 and noise[1] > _POOR_ANGLE:
        yield f"The orientations still miss by {np.degrees(noise[1]):.3g} deg. Check their convention and unit."
    if DISTANCE_OFFSET in set(unknowns.names) - set(unknowns.free_names) and not fit.options.hold:
        yield (
            "The distances hardly vary, as a ball bar's do, so they were taken as absolute. If they have an unknown "
            f"zero, free {DISTANCE_OFFSET}."
        )


def combination_text(combination: dict[str, float]) -> str:
    first, *others = combination
    return first + (f" (together with {listing(others, 4)})" if others else "")


def _undetermined(fit: Estimate, uncertainty: Uncertainty) -> str:
    combinations, robot, reach = uncertainty.undetermined, fit.robot, fit.unknowns.reach
    count = f"{len(combinations)} combination{'s' * (len(combinations) > 1)}"
    message = (
        f"The poses did not determine {count} of parameters (rank {uncertainty.rank} of {fit.unknowns.rank}): "
        f"{'; '.join(map(combination_text, combinations[:8]))}{'; and more' * (len(combinations) > 8)}. "
        "Other poses, or another tool, may miss by more than these do."
    )
    last = robot.bodies[robot.chain[-1]].joint
    points = (robot.tip_mount.pose @ fit.frames.tools)[:, :3, 3]
    off_axis = np.linalg.norm(np.cross(points, last.axis), axis=1).max()
    if not fit.data.measure.oriented and not last.prismatic and off_axis < _NEAR_AXIS * reach:
        message += (
            f" The measured point is only {1e3 * off_axis:.1f} mm from the axis of {last.name!r}: mount it further out."
        )
    travel = np.ptp(fit.data.q.reshape(-1, robot.dof), axis=0)
    for index in sorted({robot.bodies[body].index for body in robot.chain}):
        joint = robot.free_joints[index]
        if travel[index] < _LITTLE_TRAVEL * (reach / 5 if joint.prismatic else 1):
            moved = f"{1e3 * travel[index]:.1f} mm" if joint.prismatic else f"{np.degrees(travel[index]):.1f} deg"
            message += f" {joint.name!r} moves only {moved}."
    return message
