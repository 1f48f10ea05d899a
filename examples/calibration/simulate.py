"""Makes measurements.csv and test.csv: a simulated UR5 under a simulated laser tracker.

The robot's joint origins are off by about 0.5 mm and 1 mrad, and its joints give way under gravity. The tracker stands
3 m away, has 0.02 mm of noise, and reads one reflector 2 mm wrong (line 39 of measurements.csv).
"""

import sys
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import kinegen

COMPLIANCE = np.array([0, 15, 25, 90, 90, 0]) * 1e-6  # rad / (N m)
REFLECTOR = np.array([0.060, 0.035, 0.080, 1])
LOWER, UPPER = np.array([[-150, -150, -130, -170, -130, -170], [150, -30, 130, 170, 130, 170]])


def pose(shift, turn):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_rotvec(turn).as_matrix(), shift
    return result


def main(folder):
    rng, nominal = np.random.default_rng(5), kinegen.load("ur5")
    errors = {joint: pose(rng.normal(0, 5e-4, 3), rng.normal(0, 1e-3, 3)) for joint in nominal.free_joints}
    actual = kinegen.compile(nominal.with_origins({joint.name: joint.origin @ at for joint, at in errors.items()}))
    base = pose([2.4, -1.8, -0.6], [0.01, -0.02, 2.2])
    header = ",".join([f"{name} [deg]" for name in nominal.joint_names] + [f"{axis} [mm]" for axis in "xyz"])
    for name, count in (("measurements.csv", 120), ("test.csv", 40)):
        degrees = rng.uniform(LOWER, UPPER, (count, 6)).round(2)
        q = np.radians(degrees)
        points = (base @ actual.fk(q - COMPLIANCE * actual.gravity(q)) @ REFLECTOR)[:, :3]
        points += rng.normal(0, 2e-5, points.shape)
        if name == "measurements.csv":
            points[37, 2] += 0.002
        table = np.column_stack([degrees, 1000 * points])
        np.savetxt(folder / name, table, ["%.2f"] * 6 + ["%.4f"] * 3, ",", header=header, comments="")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
