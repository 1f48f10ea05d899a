"""Derivations against Pinocchio, published formulas and each other."""

from dataclasses import replace

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import cos, sin

import kinegen
from kinegen.codegen.derivation import derive_numeric
from kinegen.codegen.interpreter import interpret, run
from kinegen.model import algorithms
from kinegen.model.drives import Drives
from kinegen.model.parts import Joint, Link, Mimic
from kinegen.symbolic import catalog
from kinegen.symbolic.dynamics.forms import alternatives
from pinocchio_reference import assert_all_agree
from random_robots import random_robot, robots

GRAVITIES = st.sampled_from([None, (0, 0, 9.81), (9.81, 0, 0), (1, -2, 3), (0, 0, 0)])


def saved(robot, tmp_path_factory):
    path = tmp_path_factory.mktemp("robot") / "robot.urdf"
    kinegen.save(robot, path)
    return path


@settings(max_examples=12)
@given(robot=robots(5), gravity=GRAVITIES)
def test_random_robots_agree_with_pinocchio(robot, gravity, tmp_path_factory):
    robot = robot.with_selection(gravity=gravity)
    assert_all_agree(robot, saved(robot, tmp_path_factory), lambda name: interpret(robot, name))


@settings(max_examples=3)
@given(robot=robots(7))
def test_compiled_random_robots_agree_with_pinocchio(robot, tmp_path_factory):
    kernels = kinegen.compile(robot)
    names = ["fk", "jacobian", "hessian", "inverse_dynamics"]
    assert_all_agree(robot, saved(robot, tmp_path_factory), lambda name: getattr(kernels, name), names, rows=11)


@given(robot=robots(6), gravity=GRAVITIES)
def test_the_numpy_algorithms_agree_with_pinocchio(robot, gravity, tmp_path_factory):
    robot = robot.with_selection(gravity=gravity)
    names = ["fk", "jacobian", "hessian", "inverse_dynamics", "coriolis_matrix", "inverse_dynamics_derivatives"]
    plain = lambda name: lambda *state: getattr(algorithms, name)(robot, *state)  # noqa: E731
    assert_all_agree(robot, saved(robot, tmp_path_factory), plain, [*names, "forward_dynamics"])


@settings(max_examples=60)
@given(robot=robots(6), gravity=GRAVITIES, seed=st.integers(0, 1000))
def test_every_searched_form_gives_the_same_values(robot, gravity, seed):
    robot = robot.with_selection(gravity=gravity)
    rng = np.random.default_rng(seed)
    for name, choices in (("inverse_dynamics", rng.integers(alternatives(robot)).tolist()), ("jacobian", [1])):
        kernel = catalog.find(name)
        inputs = kernel.sample_inputs(robot, 3)
        got = run(derive_numeric(robot, kernel.with_options(choices=choices)), *inputs)
        np.testing.assert_allclose(got, kernel.reference(robot, *inputs), rtol=0, atol=1e-8)


def test_forward_dynamics_of_a_long_chain_undoes_inverse_dynamics():
    robot = random_robot(4, 14, tree=False, mimics=False)
    q, qd, qdd = catalog.find("inverse_dynamics").sample_inputs(robot, 3)
    tau = algorithms.inverse_dynamics(robot, q, qd, qdd)
    np.testing.assert_allclose(interpret(robot, "forward_dynamics")(q, qd, tau), qdd, rtol=0, atol=1e-8)


@settings(max_examples=5)
@given(robots(5))
def test_the_mass_matrix_changes_by_twice_the_coriolis_matrix_and_a_skew_one(robot):
    q, qd = catalog.find("coriolis_matrix").sample_inputs(robot, 1)
    rate = algorithms.mass_matrix(robot, q + 1e-30j * qd)[0].imag / 1e-30
    rest = rate - 2 * interpret(robot, "coriolis_matrix")(q, qd)[0]
    np.testing.assert_allclose(rest, -rest.T, rtol=0, atol=1e-8)


def test_drives_add_rotors_and_friction_on_the_shafts():
    rigid = random_robot(2, 2, mimics=False)
    drives = Drives(*map(np.array, ([[30.0, 0], [30, -20]], [1e-3, 2e-3], [0.01, 0.02], [0.1, 0.2], [0.5, -0.5])))
    robot = replace(rigid, extras={"drives": drives.to_json()})
    q, qd, qdd = np.array([[0.3, 0.4], [1, 2], [1, 0.5]])
    first, second = 1e-3 * 30 + 0.01 * 30 + 0.1, 2e-3 * 20 + 0.02 * -10 - 0.2
    tau = algorithms.inverse_dynamics(rigid, q, qd, qdd) + np.array(
        [30 * first + 30 * second + 0.5, -20 * second - 0.5]
    )
    np.testing.assert_allclose(interpret(robot, "inverse_dynamics")(q, qd, qdd), tau, rtol=0, atol=1e-10)
    np.testing.assert_allclose(interpret(robot, "forward_dynamics")(q, qd, tau), qdd, rtol=0, atol=1e-10)


L0, L1, L2, L3, q1, q2, q3 = sympy.symbols("L0 L1 L2 L3 q1 q2 q3")
RRP, RPR, PRR = L2 + L3 + q3, L1 + L2 + q2 + L3 * cos(q3), L2 + L3 * cos(q3)
TEXTBOOK = {
    "ppp": (L0 - L3 - q3, -L2 - q2, L1 + q1),
    "rrp": (RRP * cos(q1) * cos(q2), RRP * sin(q1) * cos(q2), L1 + RRP * sin(q2)),
    "rpp": ((L3 + q3) * cos(q1), (L3 + q3) * sin(q1), L1 + L2 + q2),
    "rpr": (-RPR * sin(q1), RPR * cos(q1), -L3 * sin(q3)),
    "prr": (PRR * cos(q2), PRR * sin(q2), L1 + q1 + L3 * sin(q3)),
}


@pytest.mark.parametrize("arm", TEXTBOOK)
def test_the_textbook_positions_come_out_symbolically(arm):
    pose = kinegen.derive(kinegen.load(f"textbook_{arm}"), "fk").expand()["pose"]
    assert sympy.expand(pose[:3, 3] - sympy.Matrix(TEXTBOOK[arm])) == sympy.zeros(3, 1)


def test_symbolic_dynamics_keeps_the_lengths_and_has_the_right_values():
    planar = kinegen.load("planar2r")
    inertia = kinegen.Inertia(1.5, (0.1, 0.02, 0), (0.01, 0, 0, 0.02, 0, 0.025))
    robot = replace(planar, links=tuple(Link(link.name, inertia) for link in planar.links))
    program = kinegen.derive(robot, "inverse_dynamics")
    tau = program.expand()["tau"]
    assert sympy.Symbol("a1") in tau.free_symbols
    state = np.random.default_rng(0).normal(size=(3, 2))
    values = dict(zip(np.ravel(list(program.inputs.values())), state.ravel(), strict=True)) | dict(robot.symbols)
    got = np.array(tau.subs(values), dtype=float).ravel()
    np.testing.assert_allclose(got, algorithms.inverse_dynamics(robot, *state), rtol=0, atol=1e-12)


def test_a_closed_form_too_large_to_write_is_refused():
    with pytest.raises(kinegen.KinegenError, match="--steps"):
        kinegen.derive(kinegen.load("panda", tip="panda_hand"), "forward_dynamics").expand()


def without_inertia(robot, *names):
    return replace(robot, links=tuple(Link(link.name) if link.name in names else link for link in robot.links))


def test_links_without_inertia_are_named_when_dynamics_is_asked_for(recwarn):
    robot = without_inertia(random_robot(0, 2, tree=False, mimics=False), "link2", "tool0")
    kinegen.derive(robot, "fk")
    assert not recwarn
    with pytest.warns(kinegen.KinegenWarning, match="no inertia.*link2"):
        kinegen.derive(robot, "gravity")


def test_forward_dynamics_names_the_joint_that_moves_no_mass():
    robot = without_inertia(random_robot(0, 2, tree=False, mimics=False), "link2", "tool0")
    with pytest.raises(kinegen.KinegenError, match="but joint2 moves no mass"):
        kinegen.compile(robot).forward_dynamics(*np.zeros((3, 2)))


def test_forward_dynamics_names_joints_that_cancel():
    planar = kinegen.load("planar2r").with_origins({"joint2": np.eye(4)})
    weight = kinegen.Inertia(1, (0.1, 0, 0))
    robot = replace(
        planar, links=tuple(Link(link.name, weight if link.name == "link2" else None) for link in planar.links)
    )
    with pytest.raises(kinegen.KinegenError, match="joint1, joint2 can move together"):
        kinegen.derive(robot, "forward_dynamics")


def test_a_mimic_with_no_multiplier_is_held_at_its_offset():
    robot = random_robot(1, 3, tree=False, mimics=False, prismatic=False)
    still = [replace(one, mimic=Mimic("joint1", 0.0, 0.3)) if one.name == "joint2" else one for one in robot.joints]
    state = np.random.default_rng(0).uniform(-1, 1, (3, 2))
    whole = np.insert(state, 1, [0.3, 0, 0], axis=1)
    torques = interpret(replace(robot, joints=tuple(still)), "inverse_dynamics")(*state)
    assert torques == pytest.approx(algorithms.inverse_dynamics(robot, *whole)[[0, 2]], abs=1e-12)


@pytest.mark.parametrize("axis", [(1, 2, 3), (3, 1, 7), (1, 1, 1)])
def test_a_mass_matrix_of_round_off_alone_is_singular(axis):
    links = Link("base"), Link("bead", kinegen.Inertia(2, 0.1 * np.array(axis)))
    robot = kinegen.Robot("spindle", links, (Joint("spin", "revolute", "base", "bead", axis=axis),))
    with pytest.raises(kinegen.KinegenError, match="spin moves no mass"):
        kinegen.derive(robot, "forward_dynamics")


def test_whole_numbers_whose_product_passes_64_bits():
    links = Link("base"), Link("boom", kinegen.Inertia(1e7, (4000, 0, 0)))
    robot = kinegen.Robot("crane", links, (Joint("slew", "revolute", "base", "boom"),))
    assert interpret(robot, "inverse_dynamics")([0], [0], [1]) == pytest.approx([1e7 * 4000**2])
