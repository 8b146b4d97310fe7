"""R's graphical arguments, in Matplotlib's terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lifecourse.arguments import number, vector
from lifecourse.errors import InputError, UnknownArgumentError
from lifecourse.plotting import axes

_LINES: dict[str, Any] = {
    "solid": "-",
    "dashed": "--",
    "dotted": ":",
    "dotdash": "-.",
    "longdash": (0, (8, 3)),
    "twodash": (0, (2, 2, 6, 2)),
}
_PALETTE = ("black", "#DF536B", "#61D04F", "#2297E6", "#28E2E5", "#CD0BBC", "#F5C710", "#9E9E9E")
_POINTS_PER_WIDTH = 1.5


def line(lty: Any, lwd: Any, col: Any) -> dict[str, Any]:
    """A line's properties. Types and colours may be R's numbers or names, or Matplotlib's."""
    if isinstance(lty, int | np.integer):
        lty = list(_LINES)[(lty - 1) % len(_LINES)] if lty else "none"
    colour = _PALETTE[(col - 1) % len(_PALETTE)] if isinstance(col, int | np.integer) else col
    return {"linestyle": _LINES.get(lty, lty), "linewidth": _POINTS_PER_WIDTH * number("lwd", lwd), "color": colour}


def labelled_axes(ax: Any, xlab: str, ylab: str, options: Mapping[str, Any], **defaults: Any) -> Any:
    """The caller's axes or new ones, with the caller's `options` over the defaults."""
    ax = axes(ax)
    given = {"title" if name == "main" else name: value for name, value in options.items() if value is not None}
    for name in (name for name in given if not hasattr(ax, f"set_{name}")):
        raise UnknownArgumentError(f"This plot has no argument {name!r}, nor is that a property of Matplotlib's axes.")
    ax.set(**{"xlabel": xlab, "ylabel": ylab, **defaults, **given})
    return ax


def add_legend(ax: Any, legend_pos: Any) -> None:
    """`legend_pos` is the top left corner in the data's units, as in R, or one of Matplotlib's locations."""
    if legend_pos is None or isinstance(legend_pos, str):
        ax.legend(loc=legend_pos or "best", frameon=False)
    else:
        corner = tuple(vector("legend_pos", legend_pos, 2))
        ax.legend(loc="upper left", bbox_to_anchor=corner, bbox_transform=ax.transData, frameon=False)


def read_range(value: Any, argument: str) -> tuple[float, float]:
    ends = vector(argument, value)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"{argument} must be a numeric vector of two elements, in increasing order.")
    return float(ends[0]), float(ends[1])
