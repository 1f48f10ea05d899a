import json

import numpy as np

import kinegen


def test_prints_classes_relations_and_models(cli):
    status, out, _ = cli("analyze", "planar2r", "--measure", "pose")
    assert status == 0 and "rank 14 of 20" in out and "base.z + joint2.z + tool.z" in out
    assert "JL: base[x,y,z,rx,ry] joint1[offset] joint2[x,rx,ry,offset] tool[x,y,rx,ry]" in out


def test_asks_about_a_table_of_poses(cli, tmp_path):
    q = kinegen.load("puma560").random_configurations(5, np.random.default_rng(0))
    np.savetxt(tmp_path / "poses.csv", np.degrees(q), delimiter=",")
    arguments = "analyze", "puma560", "--tool", "0.1,0,0.1", "--poses", tmp_path / "poses.csv", "--angle-unit", "deg"
    result = json.loads(cli(*arguments, "--json")[1])
    assert (result["rank"], result["full_rank"]) == (15, 27)
    assert "leave 12 unseen" in cli(*arguments)[1]


def test_refuses_an_unknown_measure(cli):
    status, _, err = cli("analyze", "ur5", "--measure", "angle")
    assert status == 2 and "relative-pose" in err


def test_reads_poses_as_plan_and_calibrate_do(cli, tmp_path):
    path, q = tmp_path / "poses.csv", np.random.default_rng(0).uniform(-2, 2, (3, 5))
    np.savetxt(path, q, delimiter=",")
    assert json.loads(cli("analyze", "planar2r", "--poses", path, "--json")[1])["rank"] == 9
    np.savetxt(path, q[:, :4], delimiter=",", header="q1_from,q2_from,q1_to,q2_to", comments="")
    pairs = cli("analyze", "planar2r", "--poses", path, "--measure", "relative-position", "--json")
    assert json.loads(pairs[1])["rank"] == 3
    assert "pairs of poses" in cli("analyze", "planar2r", "--poses", path)[2]
    np.savetxt(path, np.degrees(q[:, :2]), delimiter=",")
    status, _, err = cli("analyze", "planar2r", "--poses", path)
    assert status == 2 and "--angle-unit" in err
