"""The pybotics entrant of calibration.py, which runs it in another environment. It prints [seconds, largest miss]."""

import json
import sys
import time

import numpy as np
from pybotics.optimization import OptimizationHandler, optimize_accuracy
from pybotics.robot import Robot
from scipy.optimize import least_squares

problem = dict(np.load(sys.argv[1]))
robot = Robot.from_parameters(problem["table"])
robot.tool.position = problem["tool"]
# Only what positions can tell apart is freed: the shifts along parallel axes add up.
mask = np.ones((6, 4), dtype=bool)
mask[1:3, 3] = False
handler = OptimizationHandler(robot, kinematic_chain_mask=mask.ravel().tolist())

start = time.perf_counter()
arguments = (handler, problem["q"], problem["positions"])
result = least_squares(
    optimize_accuracy, handler.generate_optimization_vector(), args=arguments, method="lm", xtol=1e-7
)
print(json.dumps([time.perf_counter() - start, float(result.fun.max())]))
