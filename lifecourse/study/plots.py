"""Box plots and zip plots of a study's table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError
from lifecourse.plotting import panels
from lifecourse.study.performance import covered, groups

_COVERS, _MISSES, _TRUTH = "#7fa8cf", "#d55e00", "black"
_MOST_ZIP_PANELS = 60


def _labelled(table: pd.DataFrame) -> dict[str, dict[Any, pd.DataFrame]]:
    """Rows by scenario and method, under a label that leaves out what all share, and then by parameter."""
    varying = [name for name in ("scenario", "method") if name in table and table[name].nunique(dropna=False) > 1]
    found: dict[str, dict[Any, pd.DataFrame]] = {}
    for labels, rows in groups(table):
        found.setdefault("\n".join(str(labels[name]) for name in varying), {})[labels["parameter"]] = rows
    return found


def box_plots(table: pd.DataFrame, parameters: Sequence[Any], ax: Any) -> Any:
    """A panel for each parameter, with a box for each scenario and method."""
    series = _labelled(table)
    columns = int(np.ceil(np.sqrt(len(parameters)))) if len(parameters) > 5 else len(parameters)
    grid = panels(len(parameters), ax, columns, size=(6.0 if columns == 1 else 3.0, 1.0 + 0.45 * len(series)))
    for index, (panel, parameter) in enumerate(zip(grid, parameters, strict=True)):
        present = {place: rows[parameter] for place, rows in enumerate(series.values()) if len(rows.get(parameter, ()))}
        as_errors = any(rows["truth"].nunique() > 1 for rows in present.values())
        for place, rows in present.items():
            _box(panel, place, rows, as_errors)
        named = ax is not None or index % columns == 0
        panel.set_yticks(range(len(series)), list(series) if named else [""] * len(series), fontsize="small")
        panel.set(title=str(parameter), ylim=(len(series) - 0.5, -0.5), xlabel="Estimate - truth" if as_errors else "")
    if ax is None:
        grid[0].figure.supxlabel("Black line: truth. Right margin: coverage of the intervals.", fontsize="medium")
    return grid[0].figure


def _box(panel: Any, place: int, rows: pd.DataFrame, as_errors: bool) -> None:
    import matplotlib

    horizontal = {"orientation": "horizontal"} if matplotlib.__version_info__ >= (3, 10) else {"vert": False}
    panel.boxplot(
        (rows["estimate"] - rows["truth"]).dropna() if as_errors else rows["estimate"],
        positions=[place],
        widths=0.55,
        patch_artist=True,
        manage_ticks=False,
        boxprops={"facecolor": _COVERS, "edgecolor": "0.35"},
        medianprops={"color": "white"},
        whiskerprops={"color": "0.35"},
        capprops={"color": "0.35"},
        flierprops={"markersize": 2.5, "markeredgecolor": "0.35"},
        **horizontal,
    )
    panel.plot([0 if as_errors else rows["truth"].max()] * 2, [place - 0.5, place + 0.5], color=_TRUTH, zorder=3)
    if len(hits := covered(rows)):
        margin = panel.get_yaxis_transform()
        panel.text(1.02, place, f"{hits.mean():.0%}", transform=margin, va="center", fontsize="small")


def zip_plots(table: pd.DataFrame, parameters: Sequence[Any], ax: Any) -> Any:
    """A panel for each parameter, scenario and method, with its intervals stacked from the nearest to the furthest."""
    series = _labelled(table)
    count = len(parameters) * len(series)
    if count > _MOST_ZIP_PANELS and ax is None:
        raise InputError(f"This zip plot would have {count} panels. Choose a few parameters.")
    grid = panels(count, ax, len(series) if 1 < len(series) <= 6 else None, size=(3.0, 2.6))
    for index, parameter in enumerate(parameters):
        row = grid[index * len(series) : (index + 1) * len(series)]
        for panel, (label, rows) in zip(row, series.items(), strict=True):
            panel.set_title(f"{parameter}\n{label}".strip(), fontsize="medium")
            if parameter in rows:
                _zip(panel, rows[parameter])
        limits = [panel.get_xlim() for panel in row if panel.collections]
        for panel in row if limits else ():
            panel.set_xlim(np.min(limits), np.max(limits))
    if ax is None:
        grid[0].figure.supxlabel("Interval - truth", fontsize="medium")
        grid[0].figure.supylabel("Centile of the distance from the truth", fontsize="medium")
    return grid[0].figure


def _zip(panel: Any, rows: pd.DataFrame) -> None:
    if not len(hits := covered(rows)):
        panel.text(0.5, 0.5, "No intervals", transform=panel.transAxes, ha="center")
        return
    rows = rows.loc[hits.index]
    error, lower, upper = (rows[name] - rows["truth"] for name in ("estimate", "lower", "upper"))
    # Measured in arms of the interval, which ranks as |z| does for normal limits and also suits skewed ones.
    distance = error.abs() / (error - lower).where(error > 0, upper - error)
    order = np.lexsort([distance, ~hits])
    centiles = 100 * (np.arange(len(order)) + 0.5) / len(order)
    colours = np.where(hits.iloc[order], _COVERS, _MISSES)
    panel.hlines(centiles, lower.iloc[order], upper.iloc[order], colors=colours, linewidth=1)
    panel.axvline(0, color=_TRUTH, linewidth=1)
    panel.axhline(95, color=_TRUTH, linewidth=0.8, linestyle="--")
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    panel.text(0.03, 0.04, f"{hits.mean():.0%} cover", transform=panel.transAxes, fontsize="small", bbox=backing)
    panel.set_ylim(0, 100)
