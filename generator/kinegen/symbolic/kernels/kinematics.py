"""The tip's pose and its derivatives."""

from kinegen.model import algorithms
from kinegen.symbolic.kernel import POSE, Argument, Kernel, Q

KERNELS = (
    Kernel(
        "fk",
        "Pose of the tip in the base frame.",
        inputs=(Q,),
        outputs=(POSE,),
        derivation="kinematics:fk",
        choices="kinematics:alternatives",
        reference=algorithms.fk,
    ),
    Kernel(
        "jacobian",
        "Velocity of the tip's origin, then angular velocity, in base axes, for unit joint rates.",
        inputs=(Q,),
        outputs=(Argument("jacobian", (6, "n"), "m/rad, 1"),),
        derivation="kinematics:jacobian",
        choices="kinematics:alternatives",
        reference=algorithms.jacobian,
    ),
    Kernel(
        "hessian",
        "Derivatives of the Jacobian: hessian[i] is d jacobian / d q[i].",
        inputs=(Q,),
        outputs=(Argument("hessian", ("n", 6, "n"), "m/rad^2, 1/rad"),),
        derivation="kinematics:hessian",
        choices="kinematics:alternatives",
        reference=algorithms.hessian,
    ),
)
