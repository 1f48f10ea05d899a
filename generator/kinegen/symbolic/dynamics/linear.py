"""Dynamics as a linear function of the base parameters."""

from kinegen.model.bodies import GROUND
from kinegen.model.joint_frames import JointFrames
from kinegen.model.robot import Robot
from kinegen.model.transforms import Array
from kinegen.symbolic.algebra import zeros
from kinegen.symbolic.dynamics.inverse import motion_inputs
from kinegen.symbolic.dynamics.newton_euler import ground_motion, inertial_wrench, joint_torques, link_motion
from kinegen.symbolic.dynamics.segments import segments
from kinegen.symbolic.dynamics.spatial import Moments, Spatial
from kinegen.symbolic.program import Steps
from kinegen.symbolic.regrouping import base_parameters


def inverse_dynamics(step: Steps, robot: Robot) -> Array:
    """Each base parameter stands in for the link parameter that leads it, and all others are zero."""
    frames, leading = JointFrames(robot), base_parameters(robot).leading
    state = motion_inputs(step, robot)
    parameters = zeros(10 * len(robot.bodies))
    parameters[list(leading)] = step.input("params", len(leading))
    inertias = [Moments.from_parameters(row) for row in parameters.reshape(-1, 10)]
    return joint_torques(step, segments(frames), inertias, frames.lift, state)


def regressor(step: Steps, robot: Robot) -> Array:
    """An entry is the power of a unit parameter's wrench on a joint's screw.

    Screws are carried outwards, which is cheaper than carrying seven wrenches a body inwards.
    """
    frames, leading = JointFrames(robot), base_parameters(robot).leading
    state = motion_inputs(step, robot)
    result = zeros(robot.dof, len(leading))
    motions = {GROUND: ground_motion(frames.lift)}
    screws: dict[int, list[tuple[int, Spatial]]] = {GROUND: []}
    for at, segment in enumerate(segments(frames)):
        motion = motions[at] = link_motion(step, segment, motions[segment.parent], state)
        carried = [(joint, motion.transform.twist_to_child(step, screw)) for joint, screw in screws[segment.parent]]
        screws[at] = [*carried, (segment.index, segment.screw)]
        units = {
            column: inertial_wrench(
                step, motion, Moments.from_parameters([int(k == parameter % 10) for k in range(10)])
            )
            for column, parameter in enumerate(leading)
            if parameter // 10 == at
        }
        for joint, screw in screws[at]:
            for column, wrench in units.items():
                result[joint, column] += step(f"Y{joint + 1}_{column + 1}", screw.dot(wrench))
    return result
