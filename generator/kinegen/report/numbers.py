"""The units and the digits in which reports show numbers."""

import math

MILLIMETRES, DEGREES = 1e3, 180 / math.pi
SHOWN_UNITS = {
    "m": ("mm", MILLIMETRES),
    "rad": ("deg", DEGREES),
    "1": ("ppm", 1e6),
    "rad/(N m)": ("µrad/(N m)", 1e6),
    "m/N": ("µm/N", 1e6),
}
"""For an SI unit, the one shown and the factor to it."""


def short(value: float) -> str:
    """Three significant digits, and no exponent for large values."""
    return "unbounded" if math.isinf(value) else f"{value:.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"
