"""Rotor inertia and friction, as identified for a real arm and kept in `Robot.extras["drives"]`."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kinegen.errors import KinegenError
from kinegen.model.robot import Robot
from kinegen.model.transforms import Array

KEY = "drives"


@dataclass(frozen=True, eq=False)
class Drives:
    """K shafts, each turning at `ratios[k] @ qd`, with its own inertia and friction; and an offset for each joint.

    A joint that is driven directly has a row of the identity.
    """

    ratios: Array
    inertia: Array
    viscous: Array
    coulomb: Array
    offset: Array

    @classmethod
    def of(cls, robot: Robot) -> "Drives | None":
        if KEY not in robot.extras:
            return None
        try:
            drives = cls(*(np.array(robot.extras[KEY][item.name], dtype=float) for item in fields(cls)))
        except (KeyError, TypeError, ValueError) as error:
            raise KinegenError(f"the robot's identified drives cannot be read ({error!r}).") from error
        shafts = drives.inertia.shape
        shapes = [getattr(drives, item.name).shape for item in fields(cls)]
        if shapes != [(*shafts, robot.dof), shafts, shafts, shafts, (robot.dof,)]:
            raise KinegenError(
                f"the identified drives do not fit these {robot.dof} joints. Keep the result's own tip and locks."
            )
        return drives

    def to_json(self) -> dict[str, Any]:
        return {item.name: np.asarray(getattr(self, item.name)).tolist() for item in fields(self)}

    @property
    def mass_matrix(self) -> Array:
        return self.ratios.T * self.inertia @ self.ratios

    @property
    def damping_matrix(self) -> Array:
        return self.ratios.T * self.viscous @ self.ratios

    def torques(self, qd: ArrayLike, qdd: ArrayLike) -> Array:
        sliding = np.sign(np.real(np.asarray(qd) @ self.ratios.T)) * self.coulomb @ self.ratios
        return np.asarray(qdd) @ self.mass_matrix + np.asarray(qd) @ self.damping_matrix + sliding + self.offset
