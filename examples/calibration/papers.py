"""The calibration results of three papers, computed here and printed beside the published figures.

- A. P. Pashkevich, "Analysis and Synthesis of Kinematic Models for Robotic Manipulating Systems"
- Y. M. Andreev, "Implementation and Use of the Levenberg-Marquardt Algorithm in the Problems of Calibration of
  Manipulator Robots"
- Gao Wenbin, Wang Hongguang and Jiang Yong, "A Calibration Method for Serial Robots Based on POE Formula"

All measurements are simulated, as they are in the papers.
"""

import itertools

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

import kinegen
from kinegen.model import algorithms
from kinegen.model.transforms import skew
from kinegen.report.terminal import print_table

OFF_AXIS, ON_AXIS = (0.05, 0.03, 0.1), (0, 0, 0.1)
# Robot, measure, measured point, and the paper's count: 4r + 2p, plus 6, 3 - 2s, 0 or -3 - 2s.
COUNTS = [
    ("puma560", "pose", None, 30),
    ("puma560", "position", OFF_AXIS, 27),
    ("puma560", "position", ON_AXIS, 25),
    ("puma560", "position", None, 21),
    ("puma560", "relative-pose", None, 24),
    ("puma560", "relative-position", OFF_AXIS, 21),
    ("puma560", "relative-position", ON_AXIS, 19),
    ("planar2r", "pose", None, 14),
    ("planar2r", "position", None, 11),
    ("scara", "pose", None, 20),
    ("scara", "position", OFF_AXIS, 17),
]

# x, y, z in mm, and the tilts alpha and beta in degrees, of the first five joints.
ANDREEV_ERRORS = [
    (1, -4, 4, -0.1, 2),
    (-5, 0.2, -0.2, 2, -1),
    (1, -0.5, 0.5, -0.5, 1),
    (-1, 0.1, -0.1, 0.4, -0.4),
    (0.2, -0.2, 0.2, -0.2, 0.5),
]
TILT_AXES = {"z": "YX", "y": "XZ", "x": "ZY"}
ANDREEV_PUBLISHED = {(-90, 90): (255, 107, 0.0093), (-90, 0, 90): (138, 149, 0.0136)}

# The actual twists (w; v in mm) of the six joints and of the home pose. Two misprinted signs are mended.
GAO_TWISTS = [
    (0.0050, 0.0020, 1.0000, 0.0292, 0.0169, -0.0002),
    (-0.0189, -0.9998, -0.0049, 0.0205, -0.0005, 0.0165),
    (0.0286, -0.9996, 0.0015, 0.1559, -0.1485, -100.1249),
    (0.0243, -0.0009, -0.9997, -57.3451, 248.3065, -1.6270),
    (0.0027, -0.9999, 0.0158, -16.1706, -4.0015, -250.1718),
    (0.0108, 0.0131, -0.9999, -52.3448, 249.4292, 2.6900),
    (0.02, -0.01, 0.01, 249, 51, -20.6),
]


def andreev_arm():
    """The nominal arm and the one with the paper's errors. The paper gives no lengths, so these are ours."""
    nominal, origins = kinegen.load("andreev"), {}
    for joint, errors in zip(nominal.free_joints, ANDREEV_ERRORS, strict=False):
        error = np.eye(4)
        error[:3, 3] = np.array(errors[:3]) / 1000
        axes = TILT_AXES["xyz"[np.argmax(joint.axis)]]
        error[:3, :3] = Rotation.from_euler(axes, errors[3:], degrees=True).as_matrix()
        origins[joint.name] = joint.origin @ error
    return nominal, nominal.with_origins(origins)


def andreev(angles, method="lm"):
    """The fit on a grid of those angles, and the largest miss in mm: before, after, and after on other poses."""
    nominal, actual = andreev_arm()
    q = np.radians(list(itertools.product(angles, repeat=6)))
    others = np.random.default_rng(0).uniform(-np.pi, np.pi, (500, 6))
    positions, elsewhere = (algorithms.fk(actual, poses)[:, :3, 3] for poses in (q, others))
    known = {"base": np.eye(4), "tool": np.eye(4)}
    fit = kinegen.calibrate(nominal, q, positions=positions, model="six", method=method, prior=False, **known)
    before = np.linalg.norm(algorithms.fk(nominal, q)[:, :3, 3] - positions, axis=1).max()
    misses = before, fit.evaluate(q, positions=positions).max, fit.evaluate(others, positions=elsewhere).max
    return fit, [1000 * miss for miss in misses]


def gao_twists():
    """In metres, and put back on |w| = 1 and w . v = 0, which the paper's rounding left."""
    twists = np.array(GAO_TWISTS) * [1, 1, 1, 1e-3, 1e-3, 1e-3]
    w, v = twists[:6, :3], twists[:6, 3:]
    w /= np.linalg.norm(w, axis=1, keepdims=True)
    v -= w * (w * v).sum(axis=1, keepdims=True)
    return twists


def product_of_exponentials(twists, q):
    poses = np.eye(4)
    for twist, angles in zip(twists, [*q.T, np.ones(len(q))], strict=True):
        matrix = np.zeros((4, 4))
        matrix[:3, :3], matrix[:3, 3] = skew(twist[:3]), twist[3:]
        poses = poses @ expm(angles[:, None, None] * matrix)
    return poses


def twists_of(robot):
    homes = algorithms.body_poses(robot, np.zeros(robot.dof))
    axes = [(homes[at][:3, :3] @ body.joint.axis, homes[at][:3, 3]) for at, body in enumerate(robot.bodies)]
    return np.array([[*w, *np.cross(point, w)] for w, point in axes])


def gao(seed=0, noise=1.0):
    """The fit on 50 poses with uniform noise of 0.05 mm and 0.001 rad, its twists, and its accuracy on 50 others."""
    rng, twists = np.random.default_rng(seed), gao_twists()
    q, others = rng.uniform(-np.pi, np.pi, (2, 50, 6))
    poses = product_of_exponentials(twists, q)
    poses[:, :3, 3] += noise * rng.uniform(-5e-5, 5e-5, (50, 3))
    poses[:, :3, :3] = Rotation.from_rotvec(noise * rng.uniform(-1e-3, 1e-3, (50, 3))).as_matrix() @ poses[:, :3, :3]
    fit = kinegen.calibrate(kinegen.load("gao_puma"), q, poses=poses, model="poe", base=np.eye(4))
    return fit, twists_of(fit.robot), fit.evaluate(others, poses=product_of_exponentials(twists, others))


def print_pashkevich():
    print("Pashkevich: how many parameters can be identified\n")
    points = {None: "the tip", ON_AXIS: "on the last axis", OFF_AXIS: "off the last axis"}
    rows = [
        (name, measure, points[point], published, kinegen.analyze(kinegen.load(name), measure, tool=point).rank)
        for name, measure, point, published in COUNTS
    ]
    print_table(["robot", "measured", "point", "paper", "here"], rows, text_columns=3)


def print_andreev():
    print("\nAndreev: six errors a joint, exact positions; largest miss in mm\n")
    rows = []
    for angles, (iterations, before, after) in ANDREEV_PUBLISHED.items():
        rows.append((len(angles) ** 6, "paper (lm)", iterations, before, after, "", "", ""))
        for method in ("lm", "newton", "gauss-newton", "linear"):
            fit, misses = andreev(angles, method)
            figures = (f"{miss:.2g}" for miss in misses)
            rows.append(("", method, fit.iterations, *figures, fit.rank, len(fit.undetermined)))
    header = ["poses", "method", "iterations", "before", "after", "other poses", "rank", "undetermined"]
    print_table(header, rows, text_columns=2)


def print_gao():
    print("\nGao: screw axes, 50 noisy poses; the mean of 20 trials\n")
    trials = []
    for fit, twists, accuracy in map(gao, range(20)):
        miss, (w, v) = np.abs(twists - gao_twists()[:6]), np.split(twists, 2, axis=1)
        broken = max(np.abs(np.linalg.norm(w, axis=1) - 1).max(), np.abs((w * v).sum(axis=1)).max())
        trials.append((fit.iterations, miss[:, :3].mean(), 1000 * miss[:, 3:].mean(), broken, 1000 * accuracy.mean))
    labels = ["iterations", "error of w", "error of v (mm)", "|w| - 1 and w . v", "miss on 50 other poses (mm)"]
    published = ["about 5", "about 1e-4", "about 0.014", "0", ""]
    rows = zip(labels, published, (f"{value:.2g}" for value in np.mean(trials, axis=0)), strict=True)
    print_table(["", "paper", "here"], rows)


if __name__ == "__main__":
    print_pashkevich()
    print_andreev()
    print_gao()
