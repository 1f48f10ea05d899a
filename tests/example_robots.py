"""The real robot files that example-robot-data installs."""

import sysconfig
from pathlib import Path

FOLDER = Path(sysconfig.get_path("purelib")) / "cmeel.prefix/share/example-robot-data/robots"
UR5 = FOLDER / "ur_description/urdf/ur5_robot.urdf"
PANDA = FOLDER / "panda_description/urdf/panda.urdf"
