"""One self-contained HTML page for a set of runs, and its figures as files."""

import base64
import io
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lifecourse import __version__
from lifecourse.archive import replacing
from lifecourse.plotting import panels
from lifecourse.tables.writing import with_label_columns
from nhanesjoint import plots
from nhanesjoint.empirical import EmpiricalBayes
from nhanesjoint.findings import Findings


def write_report(
    folder: Path,
    source: str,
    people: int,
    tables: Mapping[str, pd.DataFrame],
    estimated: EmpiricalBayes | None,
    found: Sequence[Findings],
) -> None:
    """Write ``report.html`` and a PNG file of each figure. The template escapes all the text that it is given."""
    import jinja2
    import matplotlib.pyplot as plt

    plt.switch_backend("Agg")

    def picture(name: str, drawn: Any) -> str:
        image = io.BytesIO()
        drawn.figure.savefig(image, format="png", dpi=110)
        plt.close(drawn.figure)
        with replacing(folder / f"{name}.png") as file:
            file.write(image.getvalue())
        return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()

    # Coefficients of standard deviations and of precisions have different units, so they get separate figures.
    kinds = {
        one.model.variability: [other.fit for other in found if other.model.variability == one.model.variability]
        for one in found
    }
    violins = {
        (parameter, kind): picture(f"{parameter}-{kind}", plots.plot_violins(fits, parameter))
        for kind, fits in kinds.items()
        for parameter in ("beta", "B", "theta")
    }
    runs = [
        (one, {name: picture(f"{one.model.label}-{name}", draw(one)) for name, draw in _RUN_FIGURES.items()})
        for one in found
    ]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["cells"] = _cells
    template = environment.from_string(resources.files("nhanesjoint").joinpath("report.html").read_text("utf-8"))
    page = template.render(
        version=__version__,
        source=source,
        people=people,
        corrected=found[0].model.corrected,
        tables=tables,
        variances=None if estimated is None else picture("variances", estimated.plot_variances()),
        violins=violins,
        runs=runs,
    )
    with replacing(folder / "report.html") as file:
        file.write(page.encode(errors="replace"))


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """The header and rows of a table as text."""

    def text(value: Any, name: str) -> str:
        if isinstance(value, str):
            return value
        if not np.isfinite(value):
            return "–" if np.isnan(value) else "∞"
        if name in ("r_hat", "c_index", "lower", "upper", "auc"):
            return f"{value:.3f}"
        return f"{value:,.0f}" if abs(value) >= 1000 or name == "ess_bulk" else f"{value:.4g}"

    flat = with_label_columns(table)
    return [list(flat), *([text(value, name) for name, value in row.items()] for row in flat.to_dict("records"))]


def _checks(one: Findings) -> Any:
    history = one.fit.centering_history
    grid = panels(1 + (not history.empty), size=(5.2, 3.8))
    plots.calibration(one.tables["calibration"], grid[0])
    return grid[0] if history.empty else one.fit.plot_centering(grid[1])


def _discrimination(one: Findings) -> Any:
    grid = panels(1 + len(one.curves), columns=3 if len(one.curves) == 2 else None, size=(4.4, 3.6))
    plots.concordance_by_age({"full": one.tables["concordance_by_age"]}, grid[0])
    for panel, (ages, curves) in zip(grid[1:], one.curves.items(), strict=True):
        plots.roc(curves, ages, panel)
    return grid[0]


def _survival(one: Findings) -> Any:
    people = one.example_people()
    ax = one.fit.plot_survival(people)
    ax.set_title(f"Made-up people aged {people['age'][0]:g}, {people['group'][0]}", parse_math=False)
    return ax


_RUN_FIGURES = {"checks": _checks, "discrimination": _discrimination, "survival": _survival}
