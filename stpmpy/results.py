"""What every fit can do: print, list its estimates, predict and plot."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.results import Result, Section, estimates_table, normal_quantile
from stpmpy import plots
from stpmpy.cohort import Cohort
from stpmpy.newton import Maximum
from stpmpy.prediction import predictions
from stpmpy.search import MESSAGES, Search


@dataclass(frozen=True)
class Estimates:
    """A fit's parameters in one list. Those in `on_log_scale` are skewed, and get their limits on that scale."""

    labels: Sequence[str]
    values: np.ndarray
    se: np.ndarray | None = None
    on_log_scale: Sequence[int] = field(default_factory=list)

    def table(self, truth: Mapping[str, float] | None = None) -> pd.DataFrame:
        se = np.full(len(self.values), np.nan) if self.se is None else self.se
        margin = normal_quantile(0.95) * se
        lower, upper = self.values - margin, self.values + margin
        for at in self.on_log_scale:
            if self.values[at] > 0:
                with np.errstate(over="ignore"):
                    lower[at], upper[at] = self.values[at] * np.exp(np.array([-1, 1]) * margin[at] / self.values[at])
        return estimates_table(self.labels, self.values, se, lower, upper, truth)


def search_fields(search: Search) -> dict[str, Any]:
    """R's account of a search."""
    return {
        "status": search.status,
        "LogLik": -search.last_value,
        "objective": search.best_value,
        "message": MESSAGES[search.status],
    }


def maximum_fields(maximum: Maximum) -> dict[str, Any]:
    """The same fields for a corrected fit."""
    return {
        "status": maximum.status,
        "LogLik": maximum.log_likelihood,
        "objective": -maximum.log_likelihood,
        "message": MESSAGES[maximum.status],
        "converged": maximum.converged,
    }


class SpmFit(Result):
    """A fitted stochastic process model. Its fields are R's; each fitting function lists them."""

    def __init__(self, title: str, estimates: Estimates, cohort: Cohort, fields: Mapping[str, Any]) -> None:
        super().__init__(**{name.replace(".", "_"): value for name, value in fields.items()})
        self._title, self._estimates, self._cohort = title, estimates, cohort

    def estimates_table(self, truth: Mapping[str, float] | None = None) -> pd.DataFrame:
        """The estimates in the layout that `lifecourse.run_study` collects.

        Parameters
        ----------
        truth : dict, optional
            True values by label, such as ``"b"`` or ``"a[1,2]"``.

        Returns
        -------
        pandas.DataFrame
            ``parameter, estimate, se, lower, upper``. The 95% limits are normal, but on the log scale for a mu0 that
            multiplies an estimated exponential. They are NaN where R gives no standard error.
        """
        return self._estimates.table(truth)

    def predict(self, x: Any = None, dt: Any = 8, *, level: float = 0.95) -> pd.DataFrame:
        """Forecast biomarkers and survival from each person's last visit.

        Parameters
        ----------
        x : table, optional
            Visits, with a column ``t``, the biomarkers, optionally ``id``, and ``Z`` or ``geno`` if the model has
            groups; or a long table. By default, the people of the fit who were last seen alive.
        dt : float or list of float
            The times ahead.
        level : float
            The share of survivors that the limits enclose. They take the estimates as known.

        Returns
        -------
        pandas.DataFrame
            A row for each person and time: ``id, t, t.next``; ``NAME.mean, NAME.sd, NAME.lower, NAME.upper`` among
            those who survive; their ``hazard``; the integrated hazard ``H``; and ``survival``.
        """
        return predictions(self._cohort, x, dt, level)

    def plot_trajectories(self, ax: Any = None) -> list[Any]:
        """Plot each biomarker's mean by age, observed and as forecast from first visits.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or list, optional
            One for each biomarker.

        Returns
        -------
        list of matplotlib.axes.Axes
        """
        return plots.trajectories(self._cohort, ax)

    def plot_hazard(self, ages: Any = None, ax: Any = None) -> list[Any]:
        """Plot the hazard against each biomarker, with the others at their means.

        Parameters
        ----------
        ages : list of float, optional
            A curve is drawn for each; by default for three that span the data.
        ax : matplotlib.axes.Axes or list, optional
            One for each biomarker.

        Returns
        -------
        list of matplotlib.axes.Axes
        """
        return plots.hazard(self._cohort, ages, ax)

    def plot_survival(self, ax: Any = None) -> Any:
        """Plot survival as forecast from first visits, over the Kaplan-Meier curve.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.survival(self._cohort, ax)

    def sections(self) -> Iterator[Section]:
        fields = vars(self)
        yield f"{self._title}, {'corrected' if self._cohort.corrected else 'as R fits it'}"
        yield self._cohort.rows.describe() + "\n"
        if "est" in fields:
            yield self.est
        else:
            table = self.estimates_table().set_index("parameter").rename_axis(None)
            yield table.dropna(axis="columns", how="all")
        if "beta" in fields:
            yield "Effect of each allele:"
            yield self.beta.dropna(how="all")
        if "lik" in fields:
            yield f"Minus log-likelihood, without its constant: {self.lik:.4f}"
        elif "LogLik" in fields:
            yield f"Log-likelihood: {self.LogLik:.4f}"
        if "converged" in fields:
            yield "Converged." if self.converged else "NOT CONVERGED."
        elif "message" in fields:
            yield self.message
