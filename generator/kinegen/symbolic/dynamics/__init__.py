"""Rigid-body dynamics, derived in the frames of `model.joint_frames`."""
