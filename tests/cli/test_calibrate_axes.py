import json

import numpy as np
import pytest

import kinegen
from joint_sweeps import sweeps
from kinegen.formats.tables import write_table
from kinegen.model import algorithms
from simulated import measure

NAMES = ["shoulder", "elbow", "quill", "roll"]
SI = dict(zip([*NAMES, *"xyz"], [1.0] * 7, strict=True))
SHOP = dict.fromkeys(["q1 [deg]", "q2 [deg]"], 180 / np.pi) | {"q3 [mm]": 1e3, "q4 [deg]": 180 / np.pi}
SHOP |= {f"{axis} [mm]": 1e3 for axis in "xyz"}


@pytest.fixture(scope="module")
def scara():
    return kinegen.load("scara")


@pytest.fixture
def table(tmp_path, scara):
    def write(columns, arc=(2, 2, 0.2, 2)):
        q = sweeps(scara, arc=arc)
        values = np.hstack([q, measure(scara, q)["positions"]]) * list(columns.values())
        write_table(tmp_path / "sweeps.csv", dict(zip(columns, values.T, strict=True)))
        return tmp_path / "sweeps.csv"

    return write


@pytest.mark.parametrize(("columns", "names"), [(SI, NAMES), (SHOP, ["q1", "q2", "q3", "q4"])])
def test_sweeps_give_a_urdf_that_predicts_other_poses(cli, table, scara, tmp_path, columns, names):
    status, out, err = cli("calibrate", "RRPR", table(columns), "--axes", "-o", tmp_path / "out")
    assert status == 0, err
    assert "4 axes from 32 rows" in out and "200 mm" in out and "warning" not in out
    q = scara.random_configurations(20, np.random.default_rng(1))
    for name in ("identified.urdf", "axes.json"):
        found = kinegen.load(tmp_path / "out" / name)
        assert found.joint_names == names
        assert np.abs(algorithms.fk(found, q)[:, :3, 3] - measure(scara, q)["positions"]).max() < 1e-8


def test_json(cli, table, tmp_path):
    found = json.loads(cli("calibrate", "rrpr", table(SI), "--axes", "--json", "-o", tmp_path)[1])
    assert [axis["span"] for axis in found["axes"]] == pytest.approx([2, 2, 0.2, 2]) and found["max"] < 1e-8


@pytest.mark.parametrize(
    ("columns", "arc", "arguments", "message"),
    [
        (SI, (2, 0.03, 0.2, 2), ["RRPR"], "sweeps.csv: elbow: its arc of 1.7 deg is too short"),
        (SI | dict.fromkeys("xyz", 1e3), 1, ["RRPR"], "Give --length-unit"),
        (SI | {"elbow": 180 / np.pi}, 1, ["RRPR"], "Give --angle-unit"),
        (SHOP, 1, ["RRR"], "4 joint columns"),
        (SI, 1, ["scara"], "Give an R (revolute) or a P"),
        (SI, 1, ["RRPR", "--terms", "gear"], "--terms does not go with --axes"),
    ],
)
def test_bad_input(cli, table, tmp_path, columns, arc, arguments, message):
    kinds, *rest = arguments
    status, _, err = cli("calibrate", kinds, table(columns, arc), "--axes", *rest, "-o", tmp_path / "out")
    assert status == 2 and message in err and not (tmp_path / "out").exists()
