"""Every declared kernel: the `KERNELS` of each module in `symbolic/kernels`, whose name is their group."""

import pkgutil
from collections.abc import Iterable
from functools import cache
from importlib import import_module

from kinegen.errors import KinegenError, unknown
from kinegen.model.robot import Robot
from kinegen.symbolic import kernels
from kinegen.symbolic.kernel import Kernel

_FIRST = ("kinematics", "dynamics")


@cache
def groups() -> dict[str, tuple[Kernel, ...]]:
    found = sorted(module.name for module in pkgutil.iter_modules(kernels.__path__))
    names = [name for name in _FIRST if name in found] + [name for name in found if name not in _FIRST]
    return {name: import_module(f"{kernels.__name__}.{name}").KERNELS for name in names}


@cache
def declared() -> dict[str, Kernel]:
    return {kernel.name: kernel for group in groups().values() for kernel in group}


def find(kernel: str | Kernel) -> Kernel:
    """The kernel of that name, written with hyphens or underscores."""
    if isinstance(kernel, Kernel):
        return kernel
    name = str(kernel).replace("-", "_")
    if name not in declared():
        raise unknown("kernel", kernel, declared())
    return declared()[name]


def select(wanted: Iterable[str | Kernel]) -> list[Kernel]:
    """Kernels by their own or their group's name, each once."""
    chosen: dict[str, Kernel] = {}
    for item in [wanted] if isinstance(wanted, str) else wanted:
        is_group = isinstance(item, str) and item not in declared() and item in groups()
        for kernel in groups()[str(item)] if is_group else [find(item)]:
            chosen.setdefault(kernel.name, kernel)
    if not chosen:
        raise KinegenError("no kernel was asked for. Name at least one.")
    return list(chosen.values())


def defaults(robot: Robot) -> list[Kernel]:
    """The kernels that `generate` emits for the robot when none are named."""
    return [kernel for kernel in declared().values() if not kernel.applies or kernel.applies(robot, **kernel.options)]
