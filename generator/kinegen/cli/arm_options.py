"""What `ik` and `plot` share: targets and configurations typed on the command line."""

from typing import Annotated

import numpy as np
import typer

from kinegen.cli.options import numbers
from kinegen.errors import KinegenError
from kinegen.formats.target_tables import Units
from kinegen.model.robot import Robot
from kinegen.model.targets import checked_target
from kinegen.model.transforms import Array, compose, moves_from_xyz_rpy

PRINTED_TOLERANCE = 1e-6
"""Typed and tabled targets are rounded, which can put one a hair out of reach."""

Target = Annotated[
    str | None,
    typer.Option(
        metavar="X,Y,Z,...",
        help="A position; then roll,pitch,yaw or a quaternion x,y,z,w for a pose; or a 4 x 4 matrix by rows.",
    ),
]
Near = Annotated[str | None, typer.Option(metavar="Q1,Q2,...", help="Put solutions nearest to this one first.")]
Limits = Annotated[bool, typer.Option(help="Keep to the joint limits.")]
LengthUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="Of lengths typed, printed or in bare columns: m.")
]
AngleUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="Of angles typed, printed or in bare columns: rad.")
]


def parse_target(text: str, units: Units) -> Array:
    values = np.array(numbers(text, "--target"))
    pose = np.eye(4)
    if len(values) == 3:
        return checked_target(values * units.metres, "--target")
    if len(values) == 6:
        units.require_plausible(values[3:], "--target")
        pose[:3, :3], pose[:3, 3] = (
            compose(moves_from_xyz_rpy((0, 0, 0), values[3:] * units.radians))[:3, :3],
            values[:3],
        )
    elif len(values) == 7:
        from kinegen.rotations import from_euler_parameters

        pose[:3, :3], pose[:3, 3] = from_euler_parameters(values[3:]), values[:3]
    elif len(values) in (12, 16):
        pose.flat[: len(values)] = values
    else:
        raise KinegenError(
            f"--target has {len(values)} numbers. Give x,y,z; or those and roll,pitch,yaw; or those and a "
            "quaternion x,y,z,w; or the 12 or 16 of a matrix by rows."
        )
    pose[:3, 3] *= units.metres
    return checked_target(pose, "--target")


def parse_configuration(text: str | None, option: str, robot: Robot, units: Units) -> Array | None:
    if text is None:
        return None
    values = np.array(numbers(text, option, robot.dof))
    for joint, value in zip(robot.free_joints, values, strict=True):
        if not joint.prismatic:
            units.require_plausible(value, option, joint.limits)
    return values * units.of_joints(robot)
