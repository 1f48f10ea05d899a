"""Closed-form robot kinematics and dynamics as compiled kernels, and calibration on top of them."""

from importlib import import_module
from typing import Any

from kinegen.errors import KinegenError, KinegenWarning
from kinegen.version import VERSION as __version__

# Imported on first use: a program that only calls cached kernels never pays for SciPy or SymPy.
_HOMES = {
    "Inertia": "model.inertia",
    "Robot": "model.robot",
    "load": "formats.robot_files",
    "save": "formats.robot_files",
    "derive": "codegen.derivation",
    "generate": "codegen.package",
    "Kernels": "runtime.kernels",
    "compile": "runtime.kernels",
    "analyze": "runtime.calibration",
    "calibrate": "runtime.calibration",
    "plan_poses": "runtime.planning",
    "evaluate_plan": "runtime.planning",
    "product_plan": "runtime.planning",
    "joint_plan": "runtime.planning",
    "sensitivity": "runtime.planning",
    "simulate_plan": "runtime.planning",
    "calibrate_fleet": "runtime.fleet",
    "identify_axes": "runtime.axes",
    "identify": "runtime.identification",
    "identify_payload": "runtime.identification",
    "plan_excitation": "runtime.excitation",
    "ik": "runtime.inverse_kinematics",
}

__all__ = ["KinegenError", "KinegenWarning", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "rotations":
        return import_module("kinegen.rotations")
    if name not in _HOMES:
        raise AttributeError(f"module 'kinegen' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"kinegen.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
