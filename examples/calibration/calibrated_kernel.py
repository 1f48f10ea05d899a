"""From measurements to a calibrated kernel: fit, check on other poses, and compile what was found."""

from pathlib import Path

import numpy as np

import kinegen


def read(name):
    table = np.loadtxt(Path(__file__).parent / name, delimiter=",", skiprows=1)
    return np.radians(table[:, :6]), table[:, 6:] / 1000


q, positions = read("measurements.csv")
test_q, test_positions = read("test.csv")

fit = kinegen.calibrate(kinegen.load("ur5"), q, positions=positions, terms="auto")
print("terms kept:", ", ".join(fit.terms))
print("nominal:   ", fit.nominal.evaluate(test_q, positions=test_positions))
print("calibrated:", fit.evaluate(test_q, positions=test_positions))

# The kernel knows the robot alone. The tracker's frame and the reflector stay outside it.
flange = kinegen.compile(fit.robot).corrected_fk(test_q)
misses = np.linalg.norm((fit.base @ flange @ fit.tool)[:, :3, 3] - test_positions, axis=1)
print(f"the compiled corrected_fk misses by {1000 * misses.mean():.3f} mm on average")
