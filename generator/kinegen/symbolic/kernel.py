"""The declaration of a kernel. Headers, wrappers, stubs, self-checks and benchmarks all follow from it."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kinegen.model.robot import Robot
from kinegen.model.transforms import Array

SAME_ROW = 1e-7


@dataclass(frozen=True)
class Argument:
    """An array that a kernel reads or writes, row-major.

    Letters in `shape` are sizes: `n` is the number of joints, and the derivation fixes any other, or the
    whole shape if it is (). A `shared`
    input is one array for a whole batch; what depends on it alone is computed once.
    """

    name: str
    shape: tuple[int | str, ...]
    unit: str = ""
    shared: bool = False


@dataclass(frozen=True)
class RowPass:
    """A derivation applied `repeat` times to each row of a kernel's only output, in place.

    It reads the kernel's inputs and `row`, and gives the new row. This is the one loop that kernels have.
    """

    derivation: str
    repeat: int = 1


@dataclass(frozen=True)
class Kernel:
    """`derivation` names a function in `kinegen.symbolic` as "module:function".

    It is called as function(step, robot, **options), asks `step.input` for its inputs, and returns the output
    or a tuple of them. The other callables take (robot, ..., **options) too:

    - `reference(robot, *inputs)` gives the outputs for a batch by an independent algorithm. Where results
      cannot be compared one to one, `miss(robot, inputs, outputs)` gives the largest relative error instead.
    - `sample(robot, rng, count)` gives inputs to check and time with; by default random joint states.
    - `check(robot)` raises KinegenError if the robot cannot have this kernel, and may warn.
    - `applies(robot)` says whether `generate` emits it when it is not asked for by name.
    - `row_passes(robot)` gives the passes that follow the derivation.
    - `describe(robot)` gives JSON values to keep beside the compiled kernel, such as parameter names.
    - `explain_empty(robot, *inputs)` may raise when a single call from Python finds no row.

    `choices` names a function (robot) -> number of alternatives for each of the derivation's free decisions;
    the generator searches them and passes the cheapest as `choices=`. In a `padded` output, rows that start
    with NaN are absent: they are moved to the end, and a single call from Python drops them. After row
    passes, so is a row that has come within `SAME_ROW` of an earlier one. `variant` names a
    kernel with one more input, which Python callers reach by giving that input as a keyword. `readable`
    holds options that leave out what only obscures the formulas when they are shown.
    """

    name: str
    summary: str
    inputs: tuple[Argument, ...]
    outputs: tuple[Argument, ...]
    derivation: str
    reference: Callable[..., Any] | None = None
    miss: Callable[..., float] | None = None
    sample: Callable[..., tuple[Array, ...]] | None = None
    check: Callable[..., None] | None = None
    applies: Callable[..., bool] | None = None
    row_passes: Callable[..., tuple[RowPass, ...]] | None = None
    describe: Callable[..., dict[str, Any]] | None = None
    explain_empty: Callable[..., None] | None = None
    choices: str | None = None
    padded: bool = False
    needs_double: bool = False
    readable: tuple[tuple[str, Any], ...] = ()
    variant: str | None = None
    options_json: str = "{}"

    @property
    def options(self) -> dict[str, Any]:
        return dict(json.loads(self.options_json))

    def with_options(self, **options: Any) -> "Kernel":
        """The kernel with JSON values that its derivation and callables receive as keywords."""
        return replace(self, options_json=json.dumps(self.options | options, sort_keys=True))

    def require(self, robot: Robot) -> None:
        """Raise if the robot cannot have this kernel."""
        if self.check:
            self.check(robot, **self.options)

    def sample_inputs(self, robot: Robot, count: int, seed: int = 0) -> tuple[Array, ...]:
        rng = np.random.default_rng(seed)
        if self.sample:
            return self.sample(robot, rng, count, **self.options)
        return joint_states(robot, rng, count, len(self.inputs))


def joint_states(robot: Robot, rng: np.random.Generator, count: int, arrays: int) -> tuple[Array, ...]:
    """Random positions, then further (count, n) arrays of the size of rates and torques."""
    span = [1.0 if joint.prismatic else np.pi for joint in robot.free_joints]
    q = rng.uniform(-1, 1, (count, robot.dof)) * span
    return (q, *rng.uniform(-2, 2, (arrays - 1, count, robot.dof)))


Q = Argument("q", ("n",), "rad")
QD = Argument("qd", ("n",), "rad/s")
QDD = Argument("qdd", ("n",), "rad/s^2")
TAU = Argument("tau", ("n",), "N m")
POSE = Argument("pose", (4, 4), "m")
