import json

import numpy as np
import pytest

import kinegen
from kinegen.formats.tables import write_table
from simulated import measure, miscalibrated


@pytest.fixture
def folder(tmp_path):
    puma = kinegen.load("puma560")
    q = puma.random_configurations(30, np.random.default_rng(0))
    for seed, name in enumerate(["a", "=c"]):
        positions = measure(miscalibrated(puma, np.random.default_rng(seed)), q, noise=1e-5)["positions"]
        columns = dict(zip([*puma.joint_names, *"xyz"], [*q.T, *positions.T], strict=True))
        write_table(tmp_path / f"in/{name}.csv", columns)
    return tmp_path / "in"


def test_a_bad_table_fails_alone_and_processes_change_nothing(cli, folder):
    output = folder.parent / "out"
    status, out, err = cli("calibrate", "puma560", folder, "-o", output)
    assert status == 0 and "Robots: 2 of 2" in err and "failed" not in out
    alone = (output / "fleet.csv").read_text()
    assert "\n=c" not in alone and (output / "a/calibrated.urdf").is_file() and list(output.glob("a/*.html"))

    (folder / "b.csv").write_bytes(b"\0\1\2")
    status, out, err = cli("calibrate", "puma560", folder, "-o", output, "--jobs", 2, "--json")
    found = json.loads(out)
    assert (status, list(found["robots"]), list(found["failed"])) == (2, ["=c", "a"], ["b"])
    assert "1 of 3 tables gave no calibration: b" in err and (output / "fleet.csv").read_text().startswith(alone)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--test", "a.csv"], "--test does not go with a folder"), (["--export", "step"], "step")],
)
def test_bad_input(cli, folder, arguments, message):
    status, _, err = cli("calibrate", "puma560", folder, "-o", folder.parent / "out", *arguments)
    assert status == 2 and message in err and not (folder.parent / "out").exists()
