"""Planning 50 poses for a 7-joint arm, and simulating their calibration a thousand times."""

import tracemalloc

import kinegen
from timing import machine, race, verdict

POSES, TRIALS = 50, 1000
TOOL = (0.05, 0.03, 0.1)


def planning(robot):
    plan = kinegen.plan_poses(robot, POSES, tool=TOOL)
    if not plan.error < plan.random_error:
        raise SystemExit(f"the plan is no better than random poses: {plan.error} against {plan.random_error}")
    print(f"{robot.name}: {1e3 * plan.error:.4f} mm predicted, {1e3 * plan.random_error:.4f} mm with random poses")
    seconds = race({"plan": lambda: kinegen.plan_poses(robot, POSES, tool=TOOL).error}, rounds=3)["plan"]
    verdict(f"{robot.name}: planning {POSES} poses, {robot.dof} joints", seconds, "s", at_most=2)
    return plan


def trials(plan):
    found = kinegen.simulate_plan(plan, trials=TRIALS, progress=False)
    if found.unconverged or abs(found.error / found.predicted - 1) > 0.03:
        raise SystemExit(f"the trials disagree with the prediction: {found}, {found.unconverged} unconverged")
    seconds = race({"trials": lambda: kinegen.simulate_plan(plan, trials=TRIALS, progress=False)}, rounds=2)["trials"]
    verdict(f"{plan.robot.name}: {TRIALS} trials of a {POSES}-pose calibration, one process", seconds, "s", at_most=5)


def memory(plan):
    def peak(count):
        tracemalloc.start()
        kinegen.simulate_plan(plan, trials=count, progress=False)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size / 1e6

    few, many = peak(TRIALS // 10), peak(2 * TRIALS)
    label = f"peak memory, {many:.2f} MB for {2 * TRIALS} trials against {few:.2f} MB for {TRIALS // 10}"
    verdict(label, many / few, "x", at_most=1.1)


if __name__ == "__main__":
    print(machine())
    planned = planning(kinegen.load("panda", tip="panda_hand"))
    trials(planned)
    memory(planned)
