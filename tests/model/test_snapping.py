import math
from dataclasses import replace

import pytest

from kinegen import KinegenError, load
from kinegen.model.parts import Joint, Link
from kinegen.model.robot import Robot
from kinegen.model.snapping import snap_effect, snapped
from kinegen.model.transforms import Move


def arm(*placement, axis=(0, 0, 1)):
    joints = (Joint("turn", "revolute", "a", "b", placement, axis), Joint("end", "fixed", "b", "c", (Move("Tz", 2),)))
    return Robot("arm", tuple(map(Link, "abc")), joints)


def test_rounded_angles_axes_and_noise_become_exact():
    robot = arm(Move("Tx", 1e-7), Move("Ty", 1e-4), Move("Rx", -3.14), Move("Ry", 0.7854), axis=(1e-5, 0, 1))
    assert snapped(robot) == arm(Move("Tx", 0), Move("Ty", 1e-4), Move("Rx", -math.pi), Move("Ry", 0.7854))


def test_the_effect_is_the_tips_real_move():
    effect = snap_effect(arm(Move("Rx", 1.5708)))
    assert effect.joints == ("turn",)
    assert effect.tip_turn == pytest.approx(1.5708 - math.pi / 2)
    assert effect.tip_shift == pytest.approx(2 * (1.5708 - math.pi / 2))


def test_what_is_exact_symbolic_or_beyond_the_tolerance_stays():
    assert snap_effect(load("panda")) is None
    assert snap_effect(replace(arm(Move("Rx", 1e-4, "tilt")), symbols={"tilt": 1e-4})) is None
    assert snap_effect(arm(Move("Rx", 1.57)), 1e-4) is None


@pytest.mark.parametrize("tolerance", [-1, 1, math.nan])
def test_a_senseless_tolerance_is_refused(tolerance):
    with pytest.raises(KinegenError, match="tolerance"):
        load("ur5", snap=tolerance)
