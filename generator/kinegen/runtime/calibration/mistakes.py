"""Recognises slips in the data that geometry would otherwise bend to fit: units, signs, zeros and swapped columns.

Each slip is undone in turn, and the nominal robot is placed anew. One is named only if it explains the misfit.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from kinegen.errors import KinegenError
from kinegen.model.measurements import Measurements
from kinegen.model.robot import Robot
from kinegen.model.transforms import Array, inverse
from kinegen.runtime.calibration.estimate import Estimate, estimate, first_frames
from kinegen.runtime.calibration.options import Options
from kinegen.runtime.calibration.registration import miss_lengths, sample_rows
from kinegen.runtime.calibration.unknowns import FRAME, Unknowns, unknowns_for
from kinegen.runtime.calibration.validation import outlier_rows

# Lengths are in units of the robot's reach, and angles in radians.
FAR_OFF = 0.1
LARGE_ERROR = 0.05
_SMALL_MISS = 1e-4
_UNEXPLAINED = 0.15
_HOPELESS_MISS, _HOPELESS_ANGLE = 0.03, 0.1
_MOST_SLIPS = 4
_LENGTHS = {"mm": 1e-3, "cm": 1e-2, "in": 0.0254, "um": 1e-6}


@dataclass(frozen=True)
class Slip:
    """`unit` is set where the slip is one of units: ("length", "joint" or "slide", the unit that the values are in)."""

    message: str
    undo: Callable[[Measurements], Measurements]
    unit: tuple[str, str] | None = None


class MismatchError(KinegenError):
    """The measurements do not belong to this robot as they were given. `units` is filled if units alone are wrong."""

    def __init__(self, message: str, units: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.units = units or {}


def typical(misses: Array) -> float:
    """The mean without the worst twentieth, which may be blunders."""
    return float(np.sort(misses)[: max(1, len(misses) * 19 // 20)].mean())


def largest_error(fit: Estimate) -> float:
    unknowns = fit.unknowns
    return float(np.abs(fit.z[np.array(unknowns.groups)[unknowns.free] != FRAME]).max(initial=0))


def check_fit(fit: Estimate, nominal_miss: float) -> None:
    """Refuse a fit that a slip explains better, or that is too poor to be a calibration at all."""
    reach, noise = fit.unknowns.reach, np.sqrt(fit.objective.variances * min(fit.data.measure.size, 3))
    left = float(np.hypot.reduce(noise * (1, reach / 5)[: len(noise)]))
    suspect = left > max(_SMALL_MISS * reach, _UNEXPLAINED * nominal_miss) or largest_error(fit) > LARGE_ERROR
    if suspect or not fit.converged or len(outlier_rows(fit)) > len(fit.data) / 15:
        refuse_slips(fit.robot, fit.data, fit.options)
    if len(noise) > 1 and noise[1] > _HOPELESS_ANGLE and noise[0] < _HOPELESS_MISS * reach:
        raise MismatchError(
            f"the positions fit, but the orientations miss by {np.degrees(noise[1]):.3g} deg. "
            "Check their convention: the order of a quaternion, the axes of Euler angles, degrees or radians."
        )
    if noise[0] > _HOPELESS_MISS * reach or largest_error(fit) > 10 * LARGE_ERROR:
        raise MismatchError(
            f"the measurements do not fit this robot: the nominal one misses them by {1e3 * nominal_miss:.3g} mm, and "
            "no plausible geometry mends that. Check the robot and its tip, the units, the joints' order, signs and "
            "zeros, and that each row's joints and measurement belong together."
        )


def refuse_slips(robot: Robot, data: Measurements, options: Options) -> None:
    options = replace(options, terms=(), hold=(), free=(), method="lm", model="minimal", prior=True, noise=None)
    data = sample_rows(replace(data, torques=None, directions=None))
    slips, before, after = _find(robot, data, options, unknowns_for(robot, data, options))
    if slips:
        units = dict(slip.unit for slip in slips if slip.unit)
        raise MismatchError(
            f"{'; and '.join(slip.message for slip in slips)}. With that mended the miss falls from "
            f"{1e3 * before:.3g} mm to {1e3 * after:.3g} mm. Mend the data, or state its units.",
            units if len(units) == len(slips) else None,
        )


def _find(robot: Robot, data: Measurements, options: Options, unknowns: Unknowns) -> tuple[list[Slip], float, float]:
    """The slips, and the typical miss with them and without."""

    def nominal_miss(rows: Measurements) -> float:
        return typical(first_frames(rows, options, unknowns)[1])

    def fitted_miss(rows: Measurements) -> float:
        fit = estimate(robot, rows, options)
        return typical(miss_lengths(fit.misses(rows), unknowns.reach))

    def ranked(rows: Measurements, slips: list[Slip]) -> list[tuple[float, Slip]]:
        return sorted(((nominal_miss(slip.undo(rows)), slip) for slip in slips), key=lambda pair: pair[0])

    first = miss = nominal_miss(data)
    mended, found = _plain_units(robot, data, unknowns.reach)
    miss = nominal_miss(mended)
    if miss < first / 50 and miss < FAR_OFF * unknowns.reach / 10:
        return found, first, miss
    slips = list(_slips(robot, data))
    options_ranked = ranked(mended, slips)
    # Two slips can hide each other, so the few best first moves are each followed up.
    paths = []
    for step_miss, slip in options_ranked[:3]:
        rows, path = slip.undo(mended), [slip]
        while len(path) < _MOST_SLIPS and step_miss > FAR_OFF * unknowns.reach / 10:
            next_miss, slip = ranked(rows, slips)[0]
            if next_miss > 0.9 * step_miss:
                break
            rows, path, step_miss = slip.undo(rows), [*path, slip], next_miss
        paths.append((step_miss * 1.5 ** len(path), step_miss, path))
        if step_miss < FAR_OFF * unknowns.reach / 10:
            break
    _, best, path = min(paths, key=lambda one: one[0])
    if best < min(miss / 3, FAR_OFF * unknowns.reach / 2):
        return found + path, first, best
    if found and miss < first / 3:
        return found, first, miss
    # A slip in the wrist may move the tool less than the geometry's errors do, and show only once those are fitted.
    redundancy = data.seen.sum() * data.measure.size - unknowns.rank
    close = [slip for own, slip in options_ranked[:3] if own < 1.05 * miss < FAR_OFF * unknowns.reach]
    if close and not found and redundancy > 0:
        before = fitted_miss(data)
        after, slip = min(((fitted_miss(slip.undo(data)), slip) for slip in close), key=lambda pair: pair[0])
        if before > _SMALL_MISS * unknowns.reach and after < before * min(0.5, 1e-6 ** (1 / redundancy)):
            return [slip], before, after
    return [], first, first


def _plain_units(robot: Robot, data: Measurements, reach: float) -> tuple[Measurements, list[Slip]]:
    """Undo the units that the values' sheer size gives away, since either of them hides every other slip."""
    found = []
    turning = np.array([not joint.prismatic for joint in robot.free_joints])
    lengths = data.values[:, :3, 3] if data.measure.oriented else data.values
    spread = np.nanmedian(np.abs(lengths - np.nanmedian(lengths, axis=0)))
    travel = np.median(np.abs(data.q), axis=0).reshape(-1, robot.dof).max(axis=0)
    stroke = np.maximum(np.nan_to_num(np.abs(robot.limits).max(axis=1), posinf=0), reach)
    obvious = {
        ("joint", "deg"): (travel > 4 * np.pi)[turning].any(),
        ("slide", "mm"): (travel > 10 * stroke)[~turning].any(),
    }
    sliding_far = obvious["slide", "mm"] or not (travel > reach)[~turning].any()
    obvious["length", "mm"] = sliding_far and 15 * reach < spread < 3e3 * reach
    for slip in _unit_slips(robot):
        if slip.unit and obvious.get(slip.unit):
            data, found = slip.undo(data), [*found, slip]
    return data, found


def _unit_slips(robot: Robot) -> Iterator[Slip]:
    def lengths(factor: float) -> Callable[[Measurements], Measurements]:
        return lambda data: data.scaled(factor)

    for unit, size in _LENGTHS.items():
        yield Slip(f"the measured lengths are in {unit}, but were read as metres", lengths(size), ("length", unit))
    yield Slip("the measured lengths are 1000 times too small, as if metres were read as mm", lengths(1e3))
    sliding = np.array([joint.prismatic for joint in robot.free_joints])
    if not sliding.all():
        degrees = np.where(sliding, 1, np.pi / 180)
        yield Slip("the joint angles are in degrees, but were read as radians", _joints(degrees), ("joint", "deg"))
        yield Slip("the joint angles are in radians, but were read as degrees", _joints(1 / degrees))
    if sliding.any():
        millimetres = np.where(sliding, 1e-3, 1)
        yield Slip("the sliding joints are in mm, but were read as metres", _joints(millimetres), ("slide", "mm"))
        yield Slip("the sliding joints are in metres, but were read as mm", _joints(1 / millimetres))


def _slips(robot: Robot, data: Measurements) -> Iterator[Slip]:
    yield from _unit_slips(robot)
    names, units = robot.joint_names, np.eye(robot.dof)
    moving = sorted({robot.bodies[index].index for index in robot.chain})
    for index in moving:
        yield Slip(f"the sign of {names[index]!r} is flipped", _joints(1 - 2 * units[index]))
    for first, second in combinations(range(robot.dof), 2):
        if first in moving or second in moving:
            order = np.arange(robot.dof)
            order[[first, second]] = second, first
            yield Slip(f"the columns of {names[first]!r} and {names[second]!r} are swapped", _joints(order=order))
    if robot.dof > 3:
        yield Slip("the joints' columns are in reverse order", _joints(order=np.arange(robot.dof)[::-1]))
    for index in moving:
        for degrees in () if robot.free_joints[index].prismatic else (90, -90, 180):
            message = f"the zero of {names[index]!r} is not the robot's: its values lack {degrees} degrees"
            yield Slip(message, _joints(shift=np.radians(degrees) * units[index]))
    if data.measure.name == "position":
        message = "the measured points are mirrored: two of x, y and z are swapped, or one has the wrong sign"
        yield Slip(message, lambda rows: rows.scaled(-1))
    if data.measure.oriented:
        yield Slip("the measured poses are inverted", lambda rows: replace(rows, values=inverse(rows.values)))
        yield Slip("the measured rotations are inverted", _transposed)


def _joints(
    factor: Array | float = 1.0, shift: Array | float = 0.0, order: Array | slice = slice(None)
) -> Callable[[Measurements], Measurements]:
    return lambda data: replace(data, q=data.q[..., order] * factor + shift)


def _transposed(data: Measurements) -> Measurements:
    values = data.values.copy()
    values[:, :3, :3] = np.swapaxes(data.values[:, :3, :3], 1, 2)
    return replace(data, values=values)
