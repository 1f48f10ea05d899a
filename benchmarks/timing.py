"""How every benchmark times and reports."""

import platform
import timeit
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

ROUNDS = 15
ROUND_SECONDS = 0.02


def race(entrants: Mapping[str, str | Callable[[], Any]], names: dict[str, Any] | None = None) -> dict[str, float]:
    """Best seconds a call. Entrants take turns, so that a busy moment hits them alike.

    A statement, run among `names`, is timed without the cost of a Python function around it.
    """
    timers = {label: timeit.Timer(entrant, globals=names) for label, entrant in entrants.items()}
    counts = {label: _calls_a_round(timer) for label, timer in timers.items()}
    best = dict.fromkeys(timers, float("inf"))
    for _ in range(ROUNDS):
        for label, timer in timers.items():
            best[label] = min(best[label], timer.timeit(counts[label]) / counts[label])
    return best


def _calls_a_round(timer: timeit.Timer) -> int:
    count = 1
    while (seconds := timer.timeit(count)) < ROUND_SECONDS / 10:
        count *= 10
    return max(1, round(count * ROUND_SECONDS / seconds))


def verdict(label: str, value: float, unit: str, *, at_least: float = 0, at_most: float = float("inf")) -> None:
    """Print a figure beside its target."""
    target = f">= {at_least:g}" if at_least else f"<= {at_most:g}"
    outcome = "met" if at_least <= value <= at_most else "MISSED"
    print(f"{label:<72} {value:9.4g} {unit:<3} (target {target}: {outcome})", flush=True)


def machine() -> str:
    cpu = Path("/proc/cpuinfo")
    lines = cpu.read_text().splitlines() if cpu.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if "model name" in line]
    return f"{models[0] if models else platform.processor()}, Python {platform.python_version()}"
