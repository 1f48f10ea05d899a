"""The tip's pose, Jacobian and Hessian."""

from typing import NamedTuple

import numpy as np

from kinegen.model.bodies import Body
from kinegen.model.robot import Robot
from kinegen.model.transforms import Array
from kinegen.symbolic.algebra import constant, cross, zeros
from kinegen.symbolic.frames import Frame, joint_position
from kinegen.symbolic.program import Steps


class Column(NamedTuple):
    """The tip's velocity and angular velocity when one joint moves at its driver's unit rate."""

    body: Body
    linear: Array
    angular: Array


def chain_frames(step: Steps, robot: Robot, q: Array) -> tuple[list[Frame], Frame]:
    """The frame of each body of `robot.chain`, and the tip's, in the base frame."""
    frame, frames = Frame(step), []
    for index in robot.chain:
        body = robot.bodies[index]
        frame = frame.labelled(str(index + 1)).mounted(robot, body.mount)
        frame = frame.moved_by_joint(body, joint_position(body, q))
        frames.append(frame)
    return frames, frame.labelled("tip").mounted(robot, robot.tip_mount)


def jacobian_columns(step: Steps, robot: Robot, frames: list[Frame], tip: Frame) -> list[Column]:
    columns = []
    for index, frame in zip(robot.chain, frames, strict=True):
        body = robot.bodies[index]
        axis = step(f"axis{frame.label}", frame.rotation @ constant(np.multiply(body.joint.axis, body.multiplier)))
        if body.joint.prismatic:
            columns.append(Column(body, axis, zeros(3)))
        else:
            lever = step(f"lever{frame.label}", tip.position - frame.position)
            columns.append(Column(body, step(f"v{frame.label}", cross(axis, lever)), axis))
    return columns


def assemble_jacobian(robot: Robot, columns: list[Column]) -> Array:
    result = zeros(6, robot.dof)
    for body, linear, angular in columns:
        result[:, body.index] += np.concatenate([linear, angular])
    return result


def fk(step: Steps, robot: Robot) -> Array:
    return chain_frames(step, robot, step.input("q", robot.dof))[1].matrix


def jacobian(step: Steps, robot: Robot) -> Array:
    frames, tip = chain_frames(step, robot, step.input("q", robot.dof))
    return assemble_jacobian(robot, jacobian_columns(step, robot, frames, tip))


def hessian(step: Steps, robot: Robot) -> Array:
    """A joint turns every column beyond it, and moves the tip that the columns before it act on."""
    frames, tip = chain_frames(step, robot, step.input("q", robot.dof))
    columns = jacobian_columns(step, robot, frames, tip)
    result = zeros(robot.dof, 6, robot.dof)
    for first, inner in enumerate(columns):
        for second, outer in enumerate(columns[first:], first):
            i, j = inner.body.index, outer.body.index
            linear = step(f"dv{first + 1}_{second + 1}", cross(inner.angular, outer.linear))
            result[i, :3, j] += linear
            if second > first:
                result[j, :3, i] += linear
                result[i, 3:, j] += step(f"dw{first + 1}_{second + 1}", cross(inner.angular, outer.angular))
    return result
