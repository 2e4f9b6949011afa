"""The look that all plots share, and their way into the page."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimator.fix import Quality

INK, MUTED, GRID = "#17212b", "#5b6773", "#e6eaee"
BLUE, PALE_BLUE, GREY = "#1769aa", "#c9e0f5", "#aab4be"
AMBER, VIOLET, RED, GREEN = "#f0a020", "#9a5fc0", "#d03030", "#2e9e6b"
QUALITY_COLOURS = {
    Quality.PHASE: BLUE,
    Quality.CODE: AMBER,
    Quality.DEAD_RECKONING: VIOLET,
    Quality.NONE: RED,
}
WIDE_IN = 11.0
# Plots against time share their margins, so that one instant lies on one line down the page.
LEFT, RIGHT = 0.06, 0.99
_STYLE = {
    "font.size": 9.5,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": GRID,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "agg.path.chunksize": 10_000,
    "svg.fonttype": "none",
    "svg.hashsalt": "phasefix",  # the same log gives the same page
}


@contextmanager
def style() -> Iterator[None]:
    """Whatever the user's matplotlibrc says."""
    with matplotlib.style.context(_STYLE, after_reset=True):
        yield


def svg(figure: Figure) -> str:
    text = io.StringIO()
    nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(text, format="svg", dpi=160, transparent=True, metadata=nothing)
    element = "<svg" + text.getvalue().partition("<svg")[2]
    return re.sub(r'<g id="[^"]*"', "<g", element)  # each plot would bring the same ids


def time_unit(duration_s: float) -> tuple[float, str]:
    if duration_s > 3 * 3600:
        return 3600.0, "hours"
    return (60.0, "minutes") if duration_s > 180 else (1.0, "seconds")


def label_rows(axes: Axes, names: list[str], duration_s: float, size_pt: float) -> None:
    """Of a picture with a row for each name, against time."""
    axes.set_yticks(range(len(names)), names, fontsize=size_pt)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    axes.grid(False)
    label_time(axes, duration_s)


def label_time(axes: Axes, duration_s: float) -> None:
    unit_s, name = time_unit(duration_s)
    axes.set_xlim(0, duration_s / unit_s)
    axes.set_xlabel(f"{name} from the start")
