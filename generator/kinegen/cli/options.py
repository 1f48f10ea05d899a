"""Arguments and options that several commands share."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from kinegen.errors import KinegenError
from kinegen.formats.robot_files import load
from kinegen.model.robot import Robot

RobotFile = Annotated[
    str,
    typer.Argument(metavar="ROBOT", help="A robot file or saved result, or a name from `kinegen robots`."),
]
Tip = Annotated[str | None, typer.Option(metavar="LINK", help="The last link of the chain.")]
Base = Annotated[str | None, typer.Option(metavar="LINK", help="The link that poses are given in.")]
Lock = Annotated[list[str] | None, typer.Option(metavar="JOINT=VALUE", help="Hold a joint (rad or m). Repeatable.")]
Gravity = Annotated[str | None, typer.Option(metavar="X,Y,Z", help="Gravity in the base frame, m/s^2.")]
Snap = Annotated[bool, typer.Option("--snap", help="Take rounded right angles, such as 1.5708, as exact.")]
Kinematics = Annotated[Path | None, typer.Option(metavar="YAML", help="A UR driver's kinematics file to apply.")]
XacroArguments = Annotated[
    list[str] | None, typer.Option("--arg", metavar="NAME=VALUE", help="An argument of a xacro file. Repeatable.")
]
KernelNames = Annotated[
    list[str] | None, typer.Option("--kernels", metavar="A,B", help="Kernels or groups of them. By default all.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the random numbers.")]


def load_robot(
    file: str,
    tip: str | None = None,
    base: str | None = None,
    lock: list[str] | None = None,
    gravity: str | None = None,
    snap: bool = False,
    kinematics: Path | None = None,
    xacro_args: list[str] | None = None,
) -> Robot:
    return load(
        file,
        tip=tip,
        base=base,
        lock={name: numbers(value, "--lock", 1)[0] for name, value in pairs(lock, "--lock").items()} or None,
        gravity=None if gravity is None else numbers(gravity, "--gravity", 3),
        snap=snap,
        kinematics=kinematics,
        xacro_args=pairs(xacro_args, "--arg") or None,
    )


def names(items: list[str] | None) -> list[str] | None:
    """The values of an option that may be repeated, or hold several separated by commas."""
    return None if items is None else [name.strip() for item in items for name in item.split(",") if name.strip()]


def numbers(text: str, option: str, count: int | None = None) -> list[float]:
    """Finite numbers separated by commas or spaces."""
    try:
        values = [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        values = []
    if not values or not all(map(math.isfinite, values)) or count not in (None, len(values)):
        wanted = "a finite number" if count == 1 else f"{count or 'some'} finite numbers separated by commas"
        raise KinegenError(f"{option} takes {wanted}, not {text!r}.")
    return values


def pairs(items: list[str] | None, option: str) -> dict[str, str]:
    """The values of a repeatable NAME=VALUE option."""
    for item in items or ():
        if "=" not in item:
            raise KinegenError(f"{option} takes NAME=VALUE, not {item!r}.")
    return {item.rpartition("=")[0]: item.rpartition("=")[2] for item in items or ()}


def print_json(result: Any) -> None:
    """Strict JSON on standard output: arrays become lists, and what is not finite becomes null."""

    def plain(value: Any) -> Any:
        if hasattr(value, "tolist"):
            return plain(value.tolist())
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(plain(result), indent=2, default=str))
