// Pinocchio's algorithms behind the signatures of kinegen's kernels, compiled here from its headers.
// A result stays in Pinocchio's own storage unless `copies` is set: a timed call hands back one value only.
#include <pinocchio/algorithm/crba.hpp>
#include <pinocchio/algorithm/frames.hpp>
#include <pinocchio/algorithm/jacobian.hpp>
#include <pinocchio/algorithm/kinematics.hpp>
#include <pinocchio/algorithm/regressor.hpp>
#include <pinocchio/algorithm/rnea.hpp>

using namespace pinocchio;
using Joints = Eigen::Map<const Eigen::VectorXd>;
using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

static Model model;
static Data data;
static Data::Matrix6x jacobian;
static FrameIndex tip;

extern "C" {
int copies;
}

template <typename Matrix> static void hand_back(const Matrix &result, double *out)
{
    if (copies) Eigen::Map<RowMajor>(out, result.rows(), result.cols()) = result;
    else out[0] = result(0, 0);
}

static SE3 placement(const double *pose) { return SE3(Eigen::Matrix4d(Eigen::Map<const RowMajor>(pose, 4, 4))); }

static JointModel revolute(const Eigen::Vector3d &axis)
{
    if (axis == Eigen::Vector3d::UnitX()) return JointModelRX();
    if (axis == Eigen::Vector3d::UnitY()) return JointModelRY();
    if (axis == Eigen::Vector3d::UnitZ()) return JointModelRZ();
    return JointModelRevoluteUnaligned(axis);
}

extern "C" {

// A chain of revolute joints: a pose, an axis and ten dynamic parameters for each, and then the tip's pose.
void build_chain(int joints, const double *poses, const double *axes, const double *inertias)
{
    model = Model();
    for (int i = 0; i < joints; i++) {
        const JointIndex joint = model.addJoint(
            i, revolute(Eigen::Vector3d(axes + 3 * i)), placement(poses + 16 * i), "joint" + std::to_string(i));
        model.appendBodyToJoint(joint, Inertia::FromDynamicParameters(Joints(inertias + 10 * i, 10)));
    }
    tip = model.addFrame(Frame("tip", joints, 0, placement(poses + 16 * joints), OP_FRAME));
    data = Data(model);
    jacobian = Data::Matrix6x::Zero(6, joints);
}

void pinocchio_fk(const double *q, double *out)
{
    forwardKinematics(model, data, Joints(q, model.nq));
    const SE3 &pose = updateFramePlacement(model, data, tip);
    if (copies) hand_back(pose.toHomogeneousMatrix(), out);
    else hand_back(pose.rotation(), out);
}

void pinocchio_jacobian(const double *q, double *out)
{
    computeFrameJacobian(model, data, Joints(q, model.nq), tip, LOCAL_WORLD_ALIGNED, jacobian);
    hand_back(jacobian, out);
}

// Only the upper triangle is filled.
void pinocchio_mass_matrix(const double *q, double *out) { hand_back(crba(model, data, Joints(q, model.nq)), out); }

void pinocchio_inverse_dynamics(const double *q, const double *qd, const double *qdd, double *out)
{
    hand_back(rnea(model, data, Joints(q, model.nq), Joints(qd, model.nv), Joints(qdd, model.nv)), out);
}

void pinocchio_regressor(const double *q, const double *qd, const double *qdd, double *out)
{
    const Joints position(q, model.nq), rate(qd, model.nv), acceleration(qdd, model.nv);
    hand_back(computeJointTorqueRegressor(model, data, position, rate, acceleration), out);
}
}
