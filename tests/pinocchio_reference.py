"""What Pinocchio computes from a URDF, in kinegen's joint order and conventions."""

import numpy as np
import pinocchio as pin


class Reference:
    """Pinocchio moves every joint by itself; held and mimic joints enter as position = coupling @ q + offset."""

    def __init__(self, urdf, robot):
        self.model = model = pin.buildModelFromUrdf(str(urdf))
        model.gravity.linear = robot.gravity
        self.data = model.createData()
        self.tip = model.getFrameId(robot.tip, pin.FrameType.BODY)
        self.coupling, self.offset = np.zeros((model.nv, robot.dof)), np.zeros(model.nv)
        for name, joint in zip(model.names[1:], model.joints[1:], strict=True):
            scale, described = 1.0, robot.joint(name)
            while described.mimic:
                self.offset[joint.idx_v] += scale * described.mimic.offset
                scale, described = scale * described.mimic.multiplier, robot.joint(described.mimic.joint)
            if described.name in robot.joint_names:
                self.coupling[joint.idx_v, robot.joint_names.index(described.name)] = scale
            self.offset[joint.idx_v] += scale * dict(robot.selection.lock).get(described.name, 0.0)

    def _call(self, function, q, *rates, rest=()):
        configuration = pin.integrate(self.model, pin.neutral(self.model), self.coupling @ q + self.offset)
        return function(self.model, self.data, configuration, *(self.coupling @ rate for rate in rates), *rest)

    def _square(self, matrix):
        return self.coupling.T @ np.atleast_2d(matrix) @ self.coupling

    def fk(self, q):
        self._call(pin.framesForwardKinematics, q)
        return self.data.oMf[self.tip].homogeneous

    def jacobian(self, q):
        found = self._call(pin.computeFrameJacobian, q, rest=(self.tip, pin.LOCAL_WORLD_ALIGNED))
        return found.reshape(6, -1) @ self.coupling

    def hessian(self, q):
        """By five-point differences of the Jacobian."""
        stencil = {-2: 1, -1: -8, 1: 8, 2: -1}
        steps = 5e-4 * np.eye(len(q))
        return np.array([sum(w * self.jacobian(q + k * step) for k, w in stencil.items()) / 6e-3 for step in steps])

    def inverse_dynamics(self, q, qd, qdd):
        return self.coupling.T @ self._call(pin.rnea, q, qd, qdd)

    def gravity(self, q):
        return self.coupling.T @ self._call(pin.computeGeneralizedGravity, q)

    def mass_matrix(self, q):
        return self._square(self._call(pin.crba, q))

    def coriolis_matrix(self, q, qd):
        return self._square(self._call(pin.computeCoriolisMatrix, q, qd))

    def forward_dynamics(self, q, qd, tau):
        return np.linalg.solve(self.mass_matrix(q), tau - self.inverse_dynamics(q, qd, 0 * qd))

    def inverse_dynamics_derivatives(self, q, qd, qdd):
        return tuple(map(self._square, self._call(pin.computeRNEADerivatives, q, qd, qdd)[:2]))


KERNELS = [name for name in vars(Reference) if not name.startswith("_")]


def assert_agrees(call, expected, inputs, name=""):
    """To 1e-8, of the largest value where that is above 1; as a batch and row by row."""
    wanted = np.array([expected(*row) for row in zip(*inputs, strict=True)])
    batch = call(*inputs)
    batch = np.stack(batch, axis=1) if isinstance(batch, tuple) else batch
    for got in (batch, np.array([call(*row) for row in zip(*inputs, strict=True)])):
        np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-8 * max(1, np.abs(wanted).max()), err_msg=name)


def assert_all_agree(robot, urdf, kernel_of, names=KERNELS, rows=3):
    """`kernel_of(name)` gives kinegen's function. The base parameters' kernels are checked through the torques."""
    from kinegen.symbolic import catalog
    from kinegen.symbolic.regrouping import base_parameters

    reference = Reference(urdf, robot)
    for name in names:
        assert_agrees(kernel_of(name), getattr(reference, name), catalog.find(name).sample_inputs(robot, rows), name)
    if "mass_matrix" in names:
        values, inputs = base_parameters(robot).values, catalog.find("regressor").sample_inputs(robot, rows)
        regressor, with_params = kernel_of("regressor"), kernel_of("inverse_dynamics_params")
        assert_agrees(lambda *state: regressor(*state) @ values, reference.inverse_dynamics, inputs, "regressor")
        assert_agrees(lambda *state: with_params(*state, values), reference.inverse_dynamics, inputs, "params")
