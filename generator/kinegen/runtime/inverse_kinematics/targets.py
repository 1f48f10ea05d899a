"""A sequence of targets, such as a robot program: one configuration for each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kinegen.errors import KinegenError, ShapeError, listing, warn
from kinegen.model import algorithms
from kinegen.model.corrections import corrected_joints
from kinegen.model.robot import Robot
from kinegen.model.targets import as_numbers, checked_target
from kinegen.model.transforms import Array
from kinegen.runtime.inverse_kinematics.solver import TOLERANCE, checked_near, solver_for

_JUMP = 0.1


@dataclass(frozen=True, eq=False)
class Solved:
    """A row for each target. Where one is not `reached`, `q` is NaN and the miss is that of the closest approach.

    `distance` (m) and `angle` (rad) are the miss; the angle is 0 for a position.
    """

    q: Array
    reached: Array
    distance: Array
    angle: Array


def solve_targets(
    robot: Robot,
    targets: ArrayLike,
    near: ArrayLike | None = None,
    limits: bool = True,
    *,
    method: str = "auto",
    tolerance: float = TOLERANCE,
    seed: int = 0,
    step: float = 0.01,
    iterations: int = 100_000,
) -> Solved:
    """Solve poses (N, 4, 4) or positions (N, 3). The options are those of `ik`.

    With `near` (N, n), each target takes the solution nearest to its own row. Otherwise the first takes the one
    nearest to `near`, and each later one the nearest to the last solution, so that a path keeps to its branch.
    """
    solver = solver_for(robot, limits, method, tolerance, seed, step, iterations)
    given = as_numbers(targets, "`targets`")
    if given.shape[1:] not in ((4, 4), (3,)):
        raise ShapeError(f"`targets` has shape {given.shape}. Give poses (N, 4, 4) or positions (N, 3).")
    checked = [checked_target(target, f"targets[{row}]") for row, target in enumerate(given)]
    guides = last = checked_near(robot, near, len(checked))
    q, errors = np.full((len(checked), robot.dof), np.nan), np.zeros((len(checked), 6))
    for row, target in enumerate(checked):
        guide = guides[row] if guides.ndim == 2 else last
        solutions = solver.solve(target, guide, nearest_only=True)
        if len(solutions):
            q[row] = last = solutions[0]
        miss = solver.tip.errors(target, solutions[:1])[0] if len(solutions) else solver.closest(target, guide)
        errors[row, : len(miss)] = miss
    return Solved(q, ~np.isnan(q[:, 0]), np.linalg.norm(errors[:, :3], axis=1), np.linalg.norm(errors[:, 3:], axis=1))


def with_same_ends(nominal: Robot, robot: Robot) -> Robot:
    """The nominal arm with the base, tip and locks chosen for the true one, as far as it has their names."""
    links, joints, chosen = {link.name for link in nominal.links}, {one.name for one in nominal.joints}, robot.selection
    ends = {end: getattr(chosen, end) for end in ("base", "tip") if getattr(chosen, end) in links}
    lock = dict(nominal.selection.lock) | {name: position for name, position in chosen.lock if name in joints}
    return nominal.with_selection(lock=lock, **ends)


def warn_of_jumps(solved: Solved, program: Array, lines: Array) -> None:
    """A calibration moves joints by milliradians; more than that is another motion, not a correction."""
    far = (np.abs(solved.q - program) > _JUMP).any(axis=1)
    if far.any():
        warn(
            f"a joint moves by more than {_JUMP:g} rad or m in row {listing(map(str, lines[far]), 10)}. Check those "
            "rows: the pose may be near a singularity or a limit, or the two robots may differ in base or tip."
        )


def program_targets(robot: Robot, nominal: Robot, program: Array, positions_only: bool) -> Array:
    """Where joint positions written for `nominal` were meant to put the tip.

    An arm of fewer than six joints cannot undo a tilt of its axes, so it is given the positions alone.
    """
    if [joint.prismatic for joint in robot.free_joints] != [joint.prismatic for joint in nominal.free_joints]:
        raise KinegenError(
            f"{nominal.name!r} and {robot.name!r} do not have the same joints. Give the same arm's nominal model."
        )
    poses = algorithms.fk(nominal, corrected_joints(nominal, program))
    return poses[:, :3, 3] if positions_only or len(robot.chain) < 6 else poses
