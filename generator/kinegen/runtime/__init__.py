"""What runs on compiled kernels: calibration, identification, planning, inverse kinematics."""
