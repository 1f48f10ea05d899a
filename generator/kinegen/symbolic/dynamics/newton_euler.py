"""The recursive Newton-Euler algorithm.

A point r of a body accelerates by a + U r, where U = skew(dw) + skew(w)^2 is formed once and serves the body's
force, its moment and its children. Gravity enters as an upward acceleration of the ground.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from kinegen.model.bodies import GROUND
from kinegen.model.transforms import Array, skew
from kinegen.symbolic.algebra import constant, cross, turn, vector, zeros
from kinegen.symbolic.dynamics.segments import Segment, Transform, Z, turn_of
from kinegen.symbolic.dynamics.spatial import Moments, Spatial
from kinegen.symbolic.program import Steps


class Style(Enum):
    """Ways to treat a revolute joint. All give the same torques."""

    PLAIN = auto()
    SHARED_HUB = auto()
    """Parallel to the parent's joint: turn from the parent's hub, by the sum of the angles."""
    EARLY_LEVER = auto()
    """Take the force's moment along the axis before turning, so that the force itself may need no turn."""
    SQUARE_TO_ROOT = auto()
    """For a second joint at right angles to the first: leave out terms that cancel in the first one's torque."""
    HUB_AXES = auto()
    """For a last body: turn its inertia instead of its motion."""


@dataclass(frozen=True)
class Hub:
    """The axes just before a joint's turn: the motion of the body they belong to, the acceleration of the joint's
    origin, and the turn from there. A run of parallel joints can share one hub, and sum its turns."""

    angular_velocity: Array
    angular_acceleration: Array
    acceleration: Array
    angle: Any = 0
    phase: float = 0.0
    rate: Any = 0
    rate_change: Any = 0


@dataclass(frozen=True)
class Motion:
    """Of a body, in its own frame. For a body that shares a hub, `transform.spin` is its turn from the hub."""

    transform: Transform
    hub: Hub
    angular_velocity: Array
    angular_acceleration: Array
    acceleration: Array
    tensor: Array
    squares: Array
    """The diagonal of the tensor, give or take a common term."""


@dataclass(frozen=True)
class State:
    q: Array
    qd: Array
    qdd: Array


def ground_motion(lift: float) -> Motion:
    rest = Transform("0", zeros(3), (1, 0), (1, 0), (1, 0))
    return Motion(
        rest, Hub(zeros(3), zeros(3), zeros(3)), zeros(3), zeros(3), vector(0, 0, constant(lift)), zeros(3, 3), zeros(3)
    )


def link_motion(step: Steps, segment: Segment, parent: Motion, state: State, style: Style = Style.PLAIN) -> Motion:
    """Carry velocity and acceleration from the parent's frame across the joint."""
    if segment.direction is not None:
        return _slide(step, segment, parent, state)
    if style is Style.HUB_AXES:
        return _turn_in_hub_axes(step, segment, parent, state)
    label, scale, at = segment.label, segment.multiplier, segment.index
    before = (_shared_hub if style is Style.SHARED_HUB else _own_hub)(step, segment, parent)
    hub = replace(
        before,
        angle=before.angle + scale * state.q[at],
        phase=before.phase + segment.phase,
        rate=step(f"rate{label}", before.rate + scale * state.qd[at]),
        rate_change=step(f"rate_change{label}", before.rate_change + scale * state.qdd[at]),
    )
    cos, sin = turn_of(step, label, hub.angle, hub.phase)
    own_rate = vector(0, 0, hub.rate)
    velocity = step(f"w{label}", turn(Z, cos, -sin, hub.angular_velocity) + own_rate)
    carried = turn(Z, cos, -sin, hub.angular_acceleration) + cross(velocity, own_rate)
    change = step(f"dw{label}", carried + vector(0, 0, hub.rate_change))
    acceleration = step(f"a{label}", turn(Z, cos, -sin, hub.acceleration))
    tensor, squares = _tensor(step, label, step(f"ww{label}", np.outer(velocity, velocity)), change)
    return Motion(segment.spun((cos, sin)), hub, velocity, change, acceleration, tensor, squares)


def _own_hub(step: Steps, segment: Segment, parent: Motion) -> Hub:
    mount = segment.spun((1, 0))
    acceleration = step(f"a_at{segment.label}", parent.acceleration + parent.tensor @ mount.shift)
    return Hub(
        mount.to_child(step, "w_in", parent.angular_velocity),
        mount.to_child(step, "dw_in", parent.angular_acceleration),
        mount.to_child(step, "a_in", acceleration),
    )


def _shared_hub(step: Steps, segment: Segment, parent: Motion) -> Hub:
    hub = parent.hub
    relative = step(f"a_at{segment.label}", parent.tensor @ segment.at_zero.shift)
    acceleration = step(f"a_in{segment.label}", hub.acceleration + turn(Z, *parent.transform.spin, relative))
    return replace(hub, acceleration=acceleration)


def _slide(step: Steps, segment: Segment, parent: Motion, state: State) -> Motion:
    transform, direction = segment.at(step, state.q), segment.screw.linear
    velocity = step(f"v{segment.label}", direction * (2 * state.qd[segment.index]))
    relative = cross(parent.angular_velocity, velocity) + direction * state.qdd[segment.index]
    acceleration = step(f"a{segment.label}", parent.acceleration + parent.tensor @ transform.shift + relative)
    return replace(parent, transform=transform, acceleration=acceleration)


def _turn_in_hub_axes(step: Steps, segment: Segment, parent: Motion, state: State) -> Motion:
    """The tensor is the parent's, plus what the joint adds. A last body needs nothing else."""
    label, mount, hub = segment.label, segment.spun((1, 0)), _own_hub(step, segment, parent)
    rate, change = (step(f"rate{label}", segment.multiplier * value[segment.index]) for value in (state.qd, state.qdd))
    tensor = mount.to_child(step, "U_in", mount.to_child(step, "U_in", parent.tensor).T).T
    twice, (wx, wy, wz) = step(f"twice{label}", rate + rate), hub.angular_velocity
    inwards = step(f"inwards{label}", twice * wz + rate * rate)
    added = np.array([[-inwards, -change, 0], [change, -inwards, 0], [twice * wx, twice * wy, 0]], dtype=object)
    tensor = step(f"U{label}", tensor + added)
    return replace(parent, transform=mount, acceleration=hub.acceleration, tensor=tensor, squares=tensor.diagonal())


def _tensor(step: Steps, label: str, products: Array, change: Array) -> tuple[Array, Array]:
    """U and `Motion.squares`, from the products w w' and dw."""
    tensor = products + skew(change)
    for axis in range(3):
        tensor[axis, axis] = -products[axis - 1, axis - 1] - products[axis - 2, axis - 2]
    return step(f"U{label}", tensor), products.diagonal()


def _moment_on_root(step: Steps, motion: Motion, body: Moments) -> Array:
    """For a joint square to the first one. The first joint's own centrifugal moment has no part along its axis,
    which is all that x and y are needed for."""
    products = step("ww", np.outer(motion.angular_velocity, motion.angular_velocity))
    products[:2, :2] = 0
    tensor, squares = _tensor(step, motion.transform.label, products, motion.angular_acceleration)
    return inertial_wrench(step, replace(motion, tensor=tensor, squares=squares), body).angular


def inertial_wrench(step: Steps, motion: Motion, body: Moments) -> Spatial:
    """The force, and the moment about its origin, that the motion takes."""
    label, tensor = motion.transform.label, motion.tensor
    force = motion.acceleration * body.mass + tensor @ body.first
    moment = cross(body.first, motion.acceleration)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        gap = step(f"U_gap{label}", motion.squares[k] - motion.squares[j])
        moment[i] += body.second[j, k] * gap + body.second[j, j] * tensor[k, j] - body.second[k, k] * tensor[j, k]
        moment[i] += body.second[i, j] * tensor[k, i] - body.second[i, k] * tensor[j, i]
    return Spatial(step(f"N{label}", moment), step(f"F{label}", force))


def joint_torques(
    step: Steps,
    bodies: Sequence[Segment],
    inertias: Sequence[Moments],
    lift: float,
    state: State,
    styles: Sequence[Style] = (),
) -> Array:
    styles = styles or [Style.PLAIN] * len(bodies)
    motions, wrenches = {GROUND: ground_motion(lift)}, {GROUND: Spatial.zero()}
    for at, (segment, inertia, style) in enumerate(zip(bodies, inertias, styles, strict=True)):
        motions[at] = link_motion(step, segment, motions[segment.parent], state, style)
        if style is Style.HUB_AXES:
            inertia = inertia.turned(step, segment.label, Z, *segment.at(step, state.q).spin)
        wrenches[at] = inertial_wrench(step, motions[at], inertia)
        if style is Style.SQUARE_TO_ROOT:
            wrenches[at].angular[:Z] = _moment_on_root(step, motions[at], inertia)[:Z]

    torques = zeros(len(state.q))
    on_hub = dict.fromkeys(motions, Spatial.zero())
    for at, segment in reversed(list(enumerate(bodies))):
        label, parent, transform = segment.label, segment.parent, motions[at].transform
        moment, force = step(f"n{label}", wrenches[at].angular), step(f"f{label}", wrenches[at].linear)
        torques[segment.index] += segment.screw.dot(Spatial(moment, force))
        hub_force = step(f"f_hub{label}", turn(Z, *transform.spin, force) + on_hub[at].linear)
        if styles[at] is Style.EARLY_LEVER:
            transform, lever = _split_shift(transform)
            moment = step(f"n{label}", moment + cross(lever, force))
            on_hub[at] += Spatial(cross(lever, on_hub[at].linear), zeros(3))
        on_hub[at] = Spatial(step(f"n_hub{label}", turn(Z, *transform.spin, moment) + on_hub[at].angular), hub_force)
        if styles[at] is Style.SHARED_HUB:
            cos, sin = motions[parent].transform.spin
            lever = cross(transform.shift, step(f"f_out{label}", turn(Z, cos, -sin, hub_force)))
            wrenches[parent] += Spatial(lever + on_hub[at].angular * vector(0, 0, 1), zeros(3))
            on_hub[parent] += Spatial(on_hub[at].angular * vector(1, 1, 0), hub_force)
        else:
            wrenches[parent] += replace(transform, spin=(1, 0)).wrench_to_parent(step, on_hub[at])
    return torques


def _split_shift(transform: Transform) -> tuple[Transform, Array]:
    """The shift without its y, and the slide along the joint's axis that makes up for it. There is no swing."""
    (x, y, z), (cos, sin) = transform.shift, transform.twist
    slide = y * (-1 / sin if cos else -sin)
    return replace(transform, shift=vector(x, 0, z - slide * cos)), vector(0, 0, slide)
