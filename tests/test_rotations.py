import math

import numpy as np
import pinocchio
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from kinegen import KinegenError, rotations

H = math.pi / 2
ANGLE_SETS = ["fixed_xyz", "euler_zyx", "euler_zyz"]
angles = st.floats(-3.1, 3.1)


def about(axis, angle):
    return pinocchio.exp3(np.eye(3)["xyz".index(axis)] * angle)


def both_ways(name):
    return getattr(rotations, f"from_{name}"), getattr(rotations, f"to_{name}")


def numbers(value):
    return np.array(value.evalf(), dtype=float).squeeze()


@given(angles, angles, angles)
def test_angle_sets_are_the_products_they_name(a, b, c):
    assert rotations.from_fixed_xyz([a, b, c]) == pytest.approx(pinocchio.rpy.rpyToMatrix(a, b, c), abs=1e-14)
    assert rotations.from_euler_zyx([a, b, c]) == pytest.approx(
        about("z", a) @ about("y", b) @ about("x", c), abs=1e-14
    )
    assert rotations.from_euler_zyz([a, b, c]) == pytest.approx(
        about("z", a) @ about("y", b) @ about("z", c), abs=1e-14
    )


@given(angles, st.tuples(angles, angles, st.floats(0.1, 3)))
def test_angle_axis_and_euler_parameters_agree_with_pinocchio(angle, axis):
    unit = np.divide(axis, np.linalg.norm(axis))
    matrix = pinocchio.exp3(angle * unit)
    parameters = [*unit * math.sin(angle / 2), math.cos(angle / 2)]
    assert rotations.from_angle_axis(angle, axis) == pytest.approx(matrix, abs=1e-14)
    assert rotations.from_euler_parameters(parameters) == pytest.approx(matrix, abs=1e-14)
    assert rotations.to_euler_parameters(matrix) == pytest.approx(parameters, abs=1e-14)
    assert np.multiply(*rotations.to_angle_axis(matrix)) == pytest.approx(angle * unit, abs=1e-14)


@pytest.mark.parametrize("name", [*ANGLE_SETS, "cylindrical", "spherical"])
def test_batches_come_back(name):
    forward, back = both_ways(name)
    values = np.random.default_rng(0).uniform(0.1, 1.5, (2, 5, 3))
    assert back(forward(values)) == pytest.approx(values, abs=1e-13)


@pytest.mark.parametrize(
    ("name", "given_angles", "expected"),
    [
        ("fixed_xyz", (0.5, H, 0.2), (0.3, H, 0)),
        ("fixed_xyz", (0.5, -H, 0.2), (0.7, -H, 0)),
        ("euler_zyx", (0.2, H, 0.5), (0, H, 0.3)),
        ("euler_zyz", (0.2, 0, 0.5), (0, 0, 0.7)),
        ("euler_zyz", (0.2, math.pi, 0.5), (0, math.pi, 0.3)),
    ],
)
def test_the_outer_turn_about_z_is_zero_when_degenerate(name, given_angles, expected):
    forward, back = both_ways(name)
    assert back(forward(given_angles)) == pytest.approx(expected, abs=1e-14)
    exact = [sympy.nsimplify(angle, [sympy.pi]) for angle in given_angles]
    assert numbers(back(forward(exact))) == pytest.approx(expected, abs=1e-14)
    assert numbers(back(sympy.Matrix(forward(given_angles)))) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("offset", [1e-14, 1e-10, 5e-8, 1e-6])
@pytest.mark.parametrize(
    ("name", "lock"), [("fixed_xyz", H), ("euler_zyx", -H), ("euler_zyz", 0), ("euler_zyz", 2 * H)]
)
def test_nothing_is_lost_beside_a_degenerate_case(name, lock, offset):
    forward, back = both_ways(name)
    matrix = forward([2.5, lock - offset, -1.9])
    assert forward(back(matrix)) == pytest.approx(matrix, abs=1e-14)


@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 3, -4), (2, -2, 1)])
def test_a_half_turn_has_its_first_component_positive(axis):
    unit = np.divide(axis, np.linalg.norm(axis))
    for pi, plain in ((math.pi, np.asarray), (sympy.pi, numbers)):
        matrix = rotations.from_angle_axis(pi, [-part for part in axis])
        angle, found = rotations.to_angle_axis(matrix)
        assert [plain(angle), *plain(found)] == pytest.approx([math.pi, *unit], abs=1e-14)
        assert plain(rotations.to_euler_parameters(matrix)) == pytest.approx([*unit, 0], abs=1e-14)


def test_no_turn_is_about_z_and_points_on_z_have_no_azimuth():
    assert np.hstack(rotations.to_angle_axis(np.eye(3))).tolist() == [0, 0, 0, 1]
    assert rotations.to_angle_axis(sympy.eye(3)) == (0, sympy.Matrix([0, 0, 1]))
    assert rotations.to_cylindrical([-0.0, -0.0, 2]).tolist() == [0, 0, 2]
    assert rotations.to_spherical([0, 0, -2]).tolist() == [2, 0, -H]
    assert rotations.to_spherical(sympy.zeros(3, 1)) == sympy.zeros(3, 1)


def test_coordinates_have_the_textbook_formulas():
    r, a, b = sympy.symbols("r a b")
    cos, sin = sympy.cos, sympy.sin
    assert list(rotations.from_spherical([r, a, b])) == [r * cos(b) * cos(a), r * cos(b) * sin(a), r * sin(b)]
    assert list(rotations.from_cylindrical([r, a, b])) == [r * cos(a), r * sin(a), b]


@pytest.mark.parametrize("name", [*ANGLE_SETS, "cylindrical", "spherical"])
def test_symbols_give_what_numbers_do(name):
    forward, back = both_ways(name)
    symbols, values = sympy.symbols("a b c"), (0.4, 1.1, -0.8)
    at = dict(zip(symbols, values, strict=True))
    assert numbers(forward(symbols).subs(at)) == pytest.approx(forward(values), abs=1e-14)
    assert numbers(back(forward(symbols)).subs(at)) == pytest.approx(values, abs=1e-14)


def test_symbolic_angle_axis_and_euler_parameters():
    t = sympy.Symbol("t")
    matrix = rotations.from_angle_axis(t, [2, -1, 2])
    angle, axis = rotations.to_angle_axis(matrix)
    assert [numbers(angle.subs(t, 0.7)), *numbers(axis.subs(t, 0.7))] == pytest.approx([0.7, 2 / 3, -1 / 3, 2 / 3])
    again = rotations.from_euler_parameters(rotations.to_euler_parameters(matrix))
    assert numbers(again.subs(t, 0.7)) == pytest.approx(rotations.from_angle_axis(0.7, [2, -1, 2]), abs=1e-14)


def test_printed_rounding_is_allowed():
    assert rotations.to_fixed_xyz(rotations.from_fixed_xyz([1, 0.5, 2]).round(3)) == pytest.approx(
        [1, 0.5, 2], abs=1e-3
    )


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("to_fixed_xyz", [2 * np.eye(3)], "not a rotation"),
        ("to_fixed_xyz", [2 * sympy.eye(3)], "not a rotation"),
        ("to_angle_axis", [np.diag([1, 1, -1])], "reflection"),
        ("to_euler_zyz", [np.eye(4)], "shape"),
        ("from_euler_zyz", [[0, math.nan, 0]], "not finite"),
        ("from_euler_zyz", [[sympy.Symbol("a"), "1 + 1", 0]], "neither"),
        ("from_euler_zyz", [sympy.symbols("a b")], "shape"),
        ("from_angle_axis", [1, [0, 0, 0]], "no direction"),
        ("from_angle_axis", [sympy.Symbol("a"), [0, 0, 0]], "no direction"),
        ("from_angle_axis", [[1, 2], np.eye(3)], "pair up"),
        ("from_euler_parameters", [[1, 1, 0, 0]], "unit quaternion"),
        ("to_spherical", ["abc"], "real numbers"),
    ],
)
def test_bad_input_is_refused(name, arguments, message):
    with pytest.raises(KinegenError, match=message):
        getattr(rotations, name)(*arguments)
