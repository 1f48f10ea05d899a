"""Figures for reports. They are drawn without pyplot, so they need no display and leave no state behind."""

import base64
import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kinegen.report.html import Picture

BEFORE, AFTER, FLAGGED, GUIDE = "#9aa3ad", "#1f66b3", "#c2410c", "#30363d"
_WIDTH = 9.6
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e9ed",
    "legend.frameon": False,
    # Names come from users' files, where a dollar sign is not mathematics.
    "text.parse_math": False,
}


@contextmanager
def panels(count: int = 1, *, columns: int = 3, height: float = 2.6, **sharing: Any) -> Iterator[tuple[Any, list[Any]]]:
    """A page-wide figure and its axes in reading order, each `height` inches high. Draw and embed inside the block."""
    import matplotlib
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(_WIDTH, height * rows), layout="constrained")
        axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
        for spare in axes[count:]:
            spare.remove()
        yield figure, axes[:count]


def log_scale(axes: Any, which: str = "y") -> None:
    """A logarithmic axis with plain numbers, since the usual labels are written as mathematics."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    labelled = "23456789" if high < 4 * low else "235" if high < 20 * low else "25" if high < 200 * low else ""
    axis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in labelled else "")


def png(figure: Any) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=130, metadata={"Software": None})
    return content.getvalue()


def embedded(figure: Any, caption: str) -> Picture:
    return Picture("data:image/png;base64," + base64.b64encode(png(figure)).decode(), caption)
