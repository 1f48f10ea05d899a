"""How long generation takes from an empty cache, and how it grows with the robot."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import kinegen
from arms import PANDA, TALOS
from timing import machine, verdict

LOAD = f"import kinegen; robot = kinegen.load({str(PANDA)!r}, tip='panda_hand'); k = kinegen.compile(robot)\n"
BASE_PARAMETERS = """
import time, kinegen.symbolic.regrouping
start = time.perf_counter(); k.base_parameters; print(time.perf_counter() - start)
"""
GROWING = ("inverse_dynamics", "mass_matrix", "regressor", "forward_dynamics", "inverse_dynamics_derivatives")
ONE_KERNEL = """
import sys, time, kinegen, kinegen.codegen.library as library, kinegen.codegen.derivation
robot, name = kinegen.load(sys.argv[1]), sys.argv[2]
start = time.perf_counter(); built = library.load_kernel(robot, name); seconds = time.perf_counter() - start
code = sum(path.stat().st_size for path in built.folder.glob("*_body.h"))
outputs = getattr(kinegen.compile(robot), name)(*kinegen.symbolic.catalog.find(name).sample_inputs(robot, 1))
print(seconds, code, sum(built.operations[:2]), sum(each.size for each in outputs))
"""


def run(cache, *arguments):
    """Seconds, the peak bytes of the largest process, and what it printed."""
    start, settings = time.perf_counter(), {**os.environ, "KINEGEN_CACHE": str(cache)}
    with subprocess.Popen([sys.executable, *map(str, arguments)], env=settings, stdout=subprocess.PIPE) as process:
        printed = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {arguments}")
    return time.perf_counter() - start, 1024 * usage.ru_maxrss, printed


def generate(scratch, *arguments):
    folder = Path(tempfile.mkdtemp(dir=scratch))
    return run(folder / "cache", "-m", "kinegen", "generate", *arguments, "--json", "-o", folder / "out")


def seven_joints(scratch):
    panda = (PANDA, "--tip", "panda_hand")
    verdict("Panda: generate every kernel", generate(scratch, *panda)[0], "s", at_most=15)
    seconds = generate(scratch, *panda, "--kernels", "kinematics,inverse_dynamics")[0]
    verdict("Panda: generate the kinematics and inverse dynamics", seconds, "s", at_most=15)
    verdict("Panda: generate the dynamics", generate(scratch, *panda, "--kernels", "dynamics")[0], "s", at_most=40)
    cache, call = scratch / "cache", LOAD + "q = [0.0] * 7; k.inverse_dynamics(q, q, q)"
    verdict("Panda: base parameters", float(run(cache, "-c", LOAD + BASE_PARAMETERS)[2]), "s", at_most=2)
    verdict("Panda: a script's first call of inverse dynamics", run(cache, "-c", call)[0], "s", at_most=15)
    seconds = min(run(cache, "-c", call)[0] for _ in range(5))
    verdict("Panda: the whole script again, from the cache", seconds, "s", at_most=0.3)


def humanoid(scratch):
    seconds, memory, _ = generate(scratch, TALOS)
    label = f"Talos, {kinegen.load(TALOS).dof} joints: generate every kernel"
    verdict(label, seconds, "s", at_most=120)
    verdict(label, memory / 1e9, "GB", at_most=2)


def chain_file(joints, path):
    """A simulated chain with nothing parallel, perpendicular or zero in it: the worst case."""
    rng, lines = np.random.default_rng(joints), ['name = "chain"', 'convention = "mdh"']
    for _ in range(joints):
        a, d, alpha = rng.uniform(0.1, 0.4, 3) * [1, 1, 3]
        lines += ["[[joint]]", 'type = "revolute"', f"a = {a}", f"d = {d}", f"alpha = {alpha}", "mass = 1"]
        lines += [f"com = {rng.uniform(-0.1, 0.1, 3).tolist()}", f"inertia = {rng.uniform(0.02, 0.03, 3).tolist()}"]
    path.write_text("\n".join(lines))
    return path


def growth(scratch):
    for name in GROWING:
        for joints in (6, 12, 32, 60):
            printed = run(scratch / "cache", "-c", ONE_KERNEL, chain_file(joints, scratch / "chain.toml"), name)[2]
            seconds, code, operations, outputs = map(float, printed.split())
            print(
                f"{name}, {joints} joints: {seconds:.1f} s, {code / 1e3:.0f} kB of C, {operations:.0f} operations, "
                f"{outputs:.0f} outputs; {seconds / outputs * 1e3:.1f} ms and {code / outputs:.0f} bytes an output",
                flush=True,
            )


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        for part in (seven_joints, humanoid, growth):
            if len(sys.argv) == 1 or part.__name__ in sys.argv:
                part(Path(scratch))
