"""Simulate the logs beside this script: a SCARA that differs from its description, without and with a payload."""

from pathlib import Path

import numpy as np

import kinegen

ROTOR, VISCOUS, COULOMB = np.array([[0.4, 0.15, 0.8, 0.01], [1.5, 0.8, 12, 0.05], [2.0, 1.2, 6, 0.1]])
HEAVIER = 1.25
PAYLOAD = kinegen.Inertia(1.5, (0.04, 0.0, 0.05), (0.003, 0, 0, 0.003, 0, 0.004))
TORQUE_NOISE = np.array([0.2, 0.1, 0.5, 0.01])


def main():
    robot, rng = kinegen.load("scara"), np.random.default_rng(0)
    plan = kinegen.plan_excitation(robot, 10, velocity_limits=[2, 2, 0.4, 4], acceleration_limits=[6, 6, 2, 12])
    t, q, qd, qdd = plan.sample(100)
    kernels = kinegen.compile(robot)
    drives = ROTOR * qdd + VISCOUS * qd + COULOMB * np.sign(qd)
    header = "time [s],q1 [rad],q2 [rad],q3 [m],q4 [rad],tau1 [Nm],tau2 [Nm],tau3 [N],tau4 [Nm]"
    for name, extra in (("log.csv", 0), ("loaded.csv", kernels.base.of_payload(PAYLOAD))):
        tau = kernels.regressor(q, qd, qdd) @ (HEAVIER * kernels.base_parameters + extra) + drives
        rows = np.column_stack([t, q, tau + TORQUE_NOISE * rng.normal(size=tau.shape)])
        digits = ["%.2f", *["%.5f"] * 4, *["%.3f"] * 4]
        np.savetxt(Path(__file__).with_name(name), rows, fmt=digits, delimiter=",", header=header, comments="")


if __name__ == "__main__":
    main()
