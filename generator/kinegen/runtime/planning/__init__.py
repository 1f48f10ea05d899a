"""Where to measure, and what accuracy to expect of it."""

from kinegen.runtime.planning.closed_form import joint_plan, product_plan
from kinegen.runtime.planning.planner import evaluate_plan, plan_poses
from kinegen.runtime.planning.plans import Plan
from kinegen.runtime.planning.sensitivities import Sensitivity, sensitivity
from kinegen.runtime.planning.simulation import Simulation, simulate_plan

__all__ = [
    "Plan",
    "Sensitivity",
    "Simulation",
    "evaluate_plan",
    "joint_plan",
    "plan_poses",
    "product_plan",
    "sensitivity",
    "simulate_plan",
]
