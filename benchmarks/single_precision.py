"""What single precision costs in accuracy and gains in speed, beside double on the same inputs."""

import importlib
import sys
import tempfile
from functools import partial

import numpy as np

import kinegen
from arms import arms
from kinegen.symbolic import catalog
from timing import machine, race

KERNELS = ("fk", "jacobian", "inverse_dynamics", "mass_matrix", "forward_dynamics")
ROWS = 100_000

if __name__ == "__main__":
    print(machine())
    for label, robot in arms().items():
        with tempfile.TemporaryDirectory() as folder:
            sys.path.insert(0, folder)
            single = importlib.import_module(kinegen.generate(robot, folder, kernels=KERNELS, precision="single").name)
        for name in KERNELS:
            inputs = np.array(catalog.find(name).sample_inputs(robot, ROWS), dtype=np.float32)
            calls = {np.float32: getattr(single, name), np.float64: getattr(kinegen.compile(robot), name)}
            rough, exact = (call(*inputs) for call in calls.values())
            times = race(
                {kind: partial(call, *inputs[:, :4096].astype(kind), threads=1) for kind, call in calls.items()}
            )
            print(
                f"{label} {name}: off by up to {np.abs(rough - exact).max():.1e} in values up to "
                f"{np.abs(exact).max():.3g}; a batch is {times[np.float64] / times[np.float32]:.1f}x as fast"
            )
