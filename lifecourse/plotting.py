"""Axes for plots. Matplotlib is slow to import, so it loads with the first plot."""

from typing import Any

import numpy as np


def axes(ax: Any = None, size: tuple[float, float] = (6.4, 4.2)) -> Any:
    """The caller's axes, or new ones."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def panels(count: int, ax: Any = None, columns: int | None = None, size: tuple[float, float] = (4.0, 3.0)) -> list[Any]:
    """`count` axes: the caller's, or a new grid whose panels each have this size."""
    if ax is not None:
        given = list(np.ravel(np.asarray(ax, dtype=object)))
        if len(given) < count:
            raise ValueError(f"This plot has {count} panels, but ax holds {len(given)}.")
        return given[:count]
    import matplotlib.pyplot as plt

    columns = columns or int(np.ceil(np.sqrt(count)))
    rows = -(-count // columns)
    figsize = (size[0] * columns, size[1] * rows)
    grid = list(plt.subplots(rows, columns, figsize=figsize, layout="constrained", squeeze=False)[1].ravel())
    for unused in grid[count:]:
        unused.remove()
    return grid[:count]
