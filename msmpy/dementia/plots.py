"""The paper's figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.errors import InputError, checked_keywords, choice
from lifecourse.plotting import axes, panels
from msmpy.dementia.curves import CURVES, probabilities
from msmpy.dementia.data import read_study
from msmpy.dementia.parameters import Parameters, read_parameters
from msmpy.dementia.process import DEAD, ENROLLING, STATES
from msmpy.dementia.responses import NORMAL_RESPONSES
from msmpy.dementia.summaries import read_people
from msmpy.dementia.tables import death_bias_curve, modelled_values, response_mixture, transition_rates

_SCALES = {
    "pib": "Amyloid PET, log(pib − 1)",
    "thickness": "Cortical thickness (mm)",
    "mmse": "Standardised MMSE, less the covariates' effects",
}
_PLACES = {1: (0, 2), 2: (2, 2), 3: (0, 1), 4: (2, 1), 5: (0, 0), 6: (2, 0), DEAD: (1, -1)}
_YEARS_IN_COLOUR = (1, 1000)


def _whose(table: pd.DataFrame, male: int, apoe4: int) -> pd.DataFrame:
    return table[(table["male"] == male) & (table["apoe4"] == apoe4)]


@checked_keywords
def plot_probabilities(
    parameters: Parameters,
    ages: ArrayLike = range(51, 101),
    *,
    male: ArrayLike = (0, 1),
    apoe4: ArrayLike = (0, 1),
    educ: float | None = None,
    corrected: bool = True,
    cl: float | None = None,
    ax: Any = None,
) -> Any:
    """Plot `probabilities` against age, with a panel for each combination of sex and APOE.

    Parameters
    ----------
    parameters, ages, male, apoe4, educ, corrected, cl
        As for `probabilities`.
    ax : matplotlib.axes.Axes or array of them, optional
        One for each panel.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = probabilities(parameters, ages, male=male, apoe4=apoe4, educ=educ, corrected=corrected, cl=cl)
    people, highest = read_people(male, educ, apoe4), table.iloc[:, 3:].max(axis=None)
    grid = panels(len(people), ax, size=(4.0, 2.8))
    for panel, person in zip(grid, people, strict=True):
        rows = _whose(table, person.male, person.apoe4).sort_values("age")
        for (name, label), style in zip(CURVES.items(), ("-", "--", ":"), strict=True):
            label += " (as published)" * (name == "alzheimers" and not corrected)
            (line,) = panel.plot(rows["age"], rows[name], style, label=label)
            if cl is not None:
                limits = rows[f"{name}_lower"], rows[f"{name}_upper"]
                panel.fill_between(rows["age"], *limits, color=line.get_color(), alpha=0.15, linewidth=0)
        panel.set(title=str(person), xlabel="Age", ylabel="Probability, given alive", ylim=(0, 1.05 * highest or 1))
    grid[0].legend(frameon=False, loc="upper left")
    return grid[0].figure


@checked_keywords
def plot_death_bias(
    parameters: Parameters, years: ArrayLike = range(11), *, cl: float | None = 0.95, ax: Any = None
) -> Any:
    """Plot `death_bias_curve`, with its band if `parameters` is a fit.

    Parameters
    ----------
    parameters, years, cl
        As for `death_bias_curve`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table, ax = death_bias_curve(parameters, years, cl=cl).sort_index(), axes(ax, size=(5.2, 3.4))
    (line,) = ax.plot(table.index, table["ratio"], "o-", markersize=4)
    if cl is not None and "lower" in table:
        label = f"Pointwise {100 * cl:g}% credible band"
        ax.fill_between(table.index, table["lower"], table["upper"], color=line.get_color(), alpha=0.2, label=label)
        ax.legend(frameon=False, loc="lower right")
    ax.axhline(1, color="grey", linewidth=0.8, linestyle=":")
    ax.set(xlabel="Years enrolled", ylabel="Death rate / population's", ylim=(0, 1.05))
    return ax


def _draw_diagram(panel: Any, years: dict[tuple[int, int], float], colours: Any) -> None:
    from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

    boxes = {}
    for state, place in _PLACES.items():
        style = {"boxstyle": "round,pad=0.35", "facecolor": "white", "edgecolor": "0.3"}
        boxes[state] = panel.text(*place, f"{state}  {STATES[state - 1]}", ha="center", va="center", size=9, bbox=style)
    # States 1 to 4 share one death rate, so one arrow leaves a frame around them.
    frame = FancyBboxPatch((-0.45, 0.8), 2.9, 1.4, "round,pad=0.05", facecolor="0.95", edgecolor="0.7", zorder=0)
    panel.add_patch(frame)
    for (source, target), wait in years.items():
        shared = target == DEAD and source in ENROLLING
        if shared and source != ENROLLING[0]:
            continue
        start, end = np.array((1, 0.75) if shared else _PLACES[source], float), np.array(_PLACES[target], float)
        ends = {"patchA": None if shared else boxes[source].get_bbox_patch(), "patchB": boxes[target].get_bbox_patch()}
        arrow = {"arrowstyle": "-|>", "mutation_scale": 14, "linewidth": 2.5, "color": colours.to_rgba(wait)}
        panel.add_patch(FancyArrowPatch(tuple(start), tuple(end), zorder=4, **ends, **arrow))
        along = 0.2 if shared else 0.35 if (source, target) == (5, 6) else 0.5
        offset = (0, 8) if start[1] == end[1] else (-7, -3) if source == 5 else (7, -3 * (source == 6))
        panel.annotate(
            f"{wait:,.0f}" if wait >= 10 else f"{wait:.2g}",
            start + along * (end - start),
            offset,
            textcoords="offset points",
            ha={-1: "right", 0: "center", 1: "left"}[int(np.sign(offset[0]))],
            va="center",
            size=9,
        )
    panel.set(xlim=(-0.65, 2.65), ylim=(-1.25, 2.35))
    panel.set_axis_off()


@checked_keywords
def plot_state_diagram(
    parameters: Parameters,
    age: float,
    *,
    male: ArrayLike = (0, 1),
    apoe4: ArrayLike = (0, 1),
    educ: float | None = None,
    ax: Any = None,
) -> Any:
    """Draw the states, with each arrow labelled and coloured by 1 / rate in years, for each sex and APOE.

    Parameters
    ----------
    parameters, age, male, apoe4, educ
        As for `transition_rates`. The colours mean the same at every age.
    ax : matplotlib.axes.Axes or array of them, optional
        One for each panel.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm

    table = transition_rates(parameters, age, male=male, apoe4=apoe4, educ=educ, cl=None)
    people, colours = read_people(male, educ, apoe4), ScalarMappable(LogNorm(*_YEARS_IN_COLOUR), "viridis")
    grid = panels(len(people), ax, size=(4.4, 3.4))
    for panel, person in zip(grid, people, strict=True):
        _draw_diagram(
            panel, _whose(table, person.male, person.apoe4).set_index(["from", "to"])["years"].to_dict(), colours
        )
        panel.set_title(f"{person}, aged {age:g}")
    grid[0].figure.colorbar(colours, ax=grid, label="1 / rate (years)", shrink=0.6, extend="both", format="%g")
    return grid[0].figure


@checked_keywords
def plot_responses(
    data: Any, parameters: Parameters, responses: str | Sequence[str] | None = None, *, ax: Any = None
) -> Any:
    """Plot each response's histogram under the components of its `response_mixture`.

    Parameters
    ----------
    data, parameters
        As for `response_mixture`.
    responses : str or list of str, optional
        Of "pib", "thickness" and "mmse"; by default all that the data have.
    ax : matplotlib.axes.Axes or array of them, optional
        One for each response.

    Returns
    -------
    matplotlib.figure.Figure
    """
    study, values = read_study(data), read_parameters(parameters)
    if responses is None:
        responses = [name for name in _SCALES if study[name].count()]
    names = [choice("responses", name, NORMAL_RESPONSES) for name in np.atleast_1d(responses).tolist()]
    if not names:
        raise InputError("There is nothing to plot: no pib, thickness or mmse.")
    mixtures = [response_mixture(study, parameters, name) for name in names]
    grid = panels(len(names), ax, columns=len(names))
    for panel, name, mixture in zip(grid, names, mixtures, strict=True):
        edges = panel.hist(modelled_values(study, values, name), bins=60, density=True, color="0.85")[1]
        x, total = np.linspace(edges[0], edges[-1], 400), 0.0
        for states, mean, sd, weight in mixture.itertuples(index=False):
            density = weight * np.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
            panel.plot(x, density, label=f"State{'s' * (',' in states)} {states}")
            total += density
        panel.plot(x, total, "k--", linewidth=1, label="Sum")
        panel.set(xlabel=_SCALES[name], ylabel="Density")
        panel.legend(frameon=False, fontsize="small")
    return grid[0].figure
