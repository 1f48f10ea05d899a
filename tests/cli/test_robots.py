import json

from kinegen import load


def test_the_list(cli):
    status, text, _ = cli("robots")
    listed = {robot["name"]: robot for robot in json.loads(cli("robots", "--json")[1])}
    assert status == 0
    assert listed.keys() >= {"ur5", "ur10", "ur3e", "panda", "puma560", "wam", "scara", "planar2r"}
    assert all(name in text and robot["summary"] for name, robot in listed.items())
    assert (listed["scara"]["joints"], listed["ur5"]["inertias"], listed["wam"]["inertias"]) == ("RRPR", True, False)


def test_a_printed_file_is_the_robot(cli, tmp_path):
    (tmp_path / "mine.toml").write_text(cli("robots", "ur5")[1])
    assert load(tmp_path / "mine.toml") == load("ur5")
    assert cli("robots", "ur6")[0] == 2
