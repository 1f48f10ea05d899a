"""Kinematic calibration: what can be identified, and the fit itself."""

from kinegen.runtime.calibration.analysis import Analysis, analyze
from kinegen.runtime.calibration.fitting import calibrate
from kinegen.runtime.calibration.result import Calibration

__all__ = ["Analysis", "Calibration", "analyze", "calibrate"]
