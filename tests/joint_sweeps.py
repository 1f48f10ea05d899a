"""Joint positions that move one joint at a time."""

import numpy as np


def sweeps(robot, count=8, arc=2.0, seed=0, one_rest=True):
    """Shuffled rows, `count` a joint over its `arc`, from one resting pose or from another for each joint."""
    rng = np.random.default_rng(seed)
    rests = robot.random_configurations(robot.dof, rng)
    q = np.repeat(rests[:1] if one_rest else rests, count * (robot.dof if one_rest else 1), axis=0)
    for joint, span in enumerate(np.broadcast_to(arc, robot.dof)):
        q[joint * count : (joint + 1) * count, joint] += span * np.linspace(-0.45, 0.55, count)
    return rng.permutation(q)
