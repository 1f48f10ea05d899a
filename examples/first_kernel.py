"""Use a generated package: python first_kernel.py FOLDER. It needs NumPy, and not kinegen."""

import importlib
import sys
import time
from pathlib import Path

import numpy as np

folder = Path(sys.argv[1])
sys.path.insert(0, str(folder))
robot = importlib.import_module(next(folder.glob("*/kernels.json")).parent.name)

rest = np.zeros(len(robot.joint_names))
print("tip at q = 0:", robot.fk(rest)[:3, 3].round(4), "m")
print("holding torques:", robot.inverse_dynamics(rest, rest, rest).round(3), "N m")

q, qd, qdd = np.random.default_rng(0).uniform(-1, 1, (3, 1_000_000, len(rest)))
started = time.perf_counter()
tau = robot.inverse_dynamics(q, qd, qdd)
print(f"{len(tau):,} rows of inverse dynamics in {(time.perf_counter() - started) * 1e3:.0f} ms")
