"""The real robot files that the kernels are measured on, from example-robot-data."""

import sysconfig
from pathlib import Path

import kinegen

PREFIX = Path(sysconfig.get_path("purelib")) / "cmeel.prefix"
FOLDER = PREFIX / "share/example-robot-data/robots"
UR5 = FOLDER / "ur_description/urdf/ur5_robot.urdf"
PANDA = FOLDER / "panda_description/urdf/panda.urdf"
TALOS = FOLDER / "talos_data/robots/talos_reduced.urdf"


def arms() -> dict[str, kinegen.Robot]:
    """The Panda's fingers are held."""
    return {"UR5": kinegen.load(UR5), "Panda": kinegen.load(PANDA, tip="panda_hand")}
