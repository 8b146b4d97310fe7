"""The result of `fit_joint`."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.archive import FilePath
from lifecourse.arguments import flag
from lifecourse.errors import checked_keywords, choice
from lifecourse.posterior import Posterior
from lifecourse.results import Section, estimates_table
from nhanesjoint import plots
from nhanesjoint.centering import TOLERANCE
from nhanesjoint.cohort import Cohort
from nhanesjoint.coordinates import Parameters
from nhanesjoint.discrimination import area_under, concordance_table, roc_table
from nhanesjoint.draws import Draws
from nhanesjoint.hyperparameters import hyperparameter_frame
from nhanesjoint.model import LATENTS, REDUCED_MODELS, Model
from nhanesjoint.prediction import survival_table

_LARGEST_INTEGRATION_ERROR = 0.2
_LEAST_EFFICIENCY = 0.5
_CALIBRATION_AGES = 30


def parameter_names(model: Model, groups: Sequence[str]) -> list[str]:
    """The labels of a fit's parameters, in order."""
    return [f"beta[{name}]" for name in model.names] + [f"{kind}[{name}]" for kind in ("B", "theta") for name in groups]


def _described(values: np.ndarray, labels: Sequence[str]) -> pd.DataFrame:
    lower, upper = np.quantile(values, [0.05, 0.95], axis=0)
    sd = values.std(axis=0, ddof=1) if len(values) > 1 else np.nan
    return pd.DataFrame({"mean": values.mean(axis=0), "sd": sd, "q5": lower, "q95": upper}, index=list(labels))


class JointFit(Posterior):
    """Posterior draws of the joint model, with the people they describe. `fit_joint` and `load_fit` make one.

    Summaries that take ``model`` set some parameters to zero without refitting. ``"first"`` keeps only ``sys_mean``
    or ``frs``, ``"means"`` both means or ``frs``, ``"no_spread"`` all but the four spreads, ``"deltas"`` the two
    home-clinic differences and ``"gompertz"`` no covariate; ``"no_age"`` sets theta to zero.
    """

    kind = "nhanesjoint fit"

    @functools.cached_property
    def _draws(self) -> Draws:
        model, groups = Model(**self.metadata["model"]), tuple(self.metadata["groups"])
        fields = ("statistics", "age", "time", "event", "score", "group", "row")
        cohort = Cohort(**{name: self.arrays[name] for name in fields}, groups=groups)
        pooled = self.draws.reshape(-1, len(self.names))
        beta, B, theta = np.split(pooled, [-2 * len(groups), -len(groups)], axis=1)
        centering = np.broadcast_to(self.arrays["centering"].reshape(-1, beta.shape[1]), beta.shape)
        parameters = Parameters(beta, np.log(B), theta)
        return Draws(model, cohort, self.arrays["hyperparameters"], parameters, centering, self.seed)

    @property
    def run(self) -> int:
        """The authors' number for this choice of outcome, covariates and population."""
        return self._draws.model.run

    @property
    def variability(self) -> str:
        """``"sigma"`` or ``"tau"``."""
        return self._draws.model.variability

    @property
    def description(self) -> str:
        """The model in words."""
        return self._draws.model.description

    @property
    def method(self) -> str:
        """``"marginal"`` or ``"latent"``."""
        return self.metadata["method"]

    @property
    def seed(self) -> int:
        """The seed that gives this fit again."""
        return self.metadata["seed"]

    @property
    def groups(self) -> pd.DataFrame:
        """The people, deaths and years of follow-up in each group."""
        cohort = self._draws.cohort
        counts = {"people": np.bincount(cohort.group), "deaths": cohort.events_by_group.astype(int)}
        return pd.DataFrame(
            {**counts, "years": np.bincount(cohort.group, cohort.time)}, pd.Index(cohort.groups, name="group")
        )

    @property
    def centering(self) -> pd.Series:
        """The centre of each covariate; under ``"auto"``, its posterior mean."""
        names = self._draws.model.names
        return pd.Series(self.arrays["centering"].reshape(-1, len(names)).mean(axis=0), names, name="centering")

    @property
    def centering_history(self) -> pd.DataFrame:
        """Each centring that ``"iterate"`` tried, and the ``change`` in log B to which it led."""
        return self.tables["centering_history"].copy()

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """The distribution of the latents that was used."""
        return hyperparameter_frame(self.arrays["hyperparameters"])

    @property
    def integration_error(self) -> float | None:
        """An estimated bound, in posterior standard deviations, on how far integration moves any posterior mean.

        It compares the rule used with an independent one of four times the points. None for ``method="latent"``.
        """
        return self.metadata["integration_error"]

    @property
    def posterior(self) -> Any:
        """The draws for ArviZ."""
        return self.to_arviz()

    def summary(self, quantiles: Iterable[float] = (0.05, 0.95)) -> pd.DataFrame:
        """A row for each beta, B and theta.

        Parameters
        ----------
        quantiles : iterable of float
            Probabilities; each gives a column named by its percentage.

        Returns
        -------
        pandas.DataFrame
            Columns ``mean, sd, q5, q95, ess_bulk, r_hat``.
        """
        return super().summary(quantiles)

    def estimates_table(self, truth: Mapping[str, float] | pd.Series | None = None) -> pd.DataFrame:
        """Posterior means, SDs and central 95% intervals in the layout that `lifecourse.run_study` collects.

        Parameters
        ----------
        truth : mapping, optional
            True values by label, such as ``.attrs["truth"]`` of a simulated cohort.
        """
        table = self.summary((0.025, 0.975))
        return estimates_table(table.index, table["mean"], table["sd"], table["q2.5"], table["q97.5"], truth)

    def problems(self) -> list[str]:
        """A sentence for each reason not to trust these draws; empty if there is none."""
        found, error = super().problems(), self.integration_error
        if error is not None and not error <= _LARGEST_INTEGRATION_ERROR:
            found.append(
                f"Integration may move posterior means by up to {error:.2f} standard deviations. "
                f"Raise points from {self.metadata['points']}, or use method='latent'."
            )
        if len(changes := self.tables["centering_history"]["change"]) and abs(changes.iloc[-1]) >= TOLERANCE:
            found.append(
                f"The centring did not settle: another step would change log B by {changes.iloc[-1]:.3f}. The draws "
                "are right for the values in fit.centering, but with so few deaths a fixed centring is safer."
            )
        if (left := self.metadata["reweighting_efficiency"]) < _LEAST_EFFICIENCY:
            found.append(f"Weighting for centering='auto' left only {left:.0%} of the draws. Use method='latent'.")
        return found

    @checked_keywords
    def normalised_betas(self, corrected: bool = True, *, scale: str = "sd") -> pd.DataFrame:
        """Coefficients times the spread of their covariates between people, draw by draw.

        Parameters
        ----------
        corrected : bool
            False uses the spread of the signed difference, as published, though its size is the covariate.
        scale : {"sd", "quartile"}
            The standard deviation, or the upper quartile less the median as in the authors' 2024 tables.

        Returns
        -------
        pandas.DataFrame
            Columns ``mean, sd, q5, q95``.
        """
        draws, corrected = self._draws, flag("corrected", corrected)
        if choice("scale", scale, ("sd", "quartile")) == "quartile":
            spread = draws.quartile_spread(signed=not corrected)
        else:
            spread = draws.latent_summary.sd if corrected else draws.latent_summary.signed_sd
        return _described(draws.parameters.beta * spread, self.names[: spread.shape[1]])

    def bayes_factors(self) -> pd.Series:
        """The posterior odds that each coefficient has the sign of its mean; infinite if no draw has the other."""
        beta = self._draws.parameters.beta
        agree = (beta * beta.mean(axis=0) > 0).sum(axis=0)
        with np.errstate(divide="ignore"):
            return pd.Series(agree / (len(beta) - agree), self.names[: beta.shape[1]], name="bayes_factor")

    def latent_means(self) -> pd.DataFrame:
        """Each person's posterior mean M, Delta and precisions, indexed by position in the cohort's table."""
        index = pd.Index(self._draws.cohort.row, name="row")
        return pd.DataFrame(self._draws.latent_summary.latents, index, list(LATENTS), copy=True)

    def calibration(self) -> pd.DataFrame:
        """Observed and expected deaths among those who entered at or below each of 29 ages.

        Returns
        -------
        pandas.DataFrame
            Columns ``age, observed, expected``.
        """
        cohort = self._draws.cohort
        ages = np.linspace(cohort.age.min() - 1, cohort.age.max() + 1, _CALIBRATION_AGES)[1:]
        entered = cohort.age <= ages[:, None]
        expected = entered @ self._draws.latent_summary.cumulative_hazard
        return pd.DataFrame({"age": ages, "observed": (entered @ cohort.event).astype(int), "expected": expected})

    @checked_keywords
    def concordance(
        self,
        model: str = "full",
        by: str | None = None,
        corrected: bool = True,
        *,
        interval: str = "conservative",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """How often a person who died had a higher hazard, at that age, than one who was then alive and in the study.

        Parameters
        ----------
        model : str
            ``"full"`` or a reduced model.
        by : {None, "group", "age"}
            Score everyone, each group alone, or the deaths in each five-year band of age.
        corrected : bool
            False reproduces the published figures, whose code ignores late entry and gives people each other's ages.
        interval, alpha
            As in `nhanesjoint.concordance`.

        Returns
        -------
        pandas.DataFrame
            Columns ``c_index, lower, upper``; NaN where no pair is comparable and untied.
        """
        reduced = choice("model", model, REDUCED_MODELS)
        return concordance_table(self._draws, reduced, by, flag("corrected", corrected), interval, alpha)

    @checked_keywords
    def roc(
        self, horizon: float, ages: tuple[float, float] = (45, 64), model: str = "no_spread", corrected: bool = True
    ) -> pd.DataFrame:
        """The ROC curve of the cumulative hazard, for deaths before a horizon against people followed to it.

        Parameters
        ----------
        horizon : float
            Years from entry.
        ages : (float, float)
            The youngest and oldest age at entry, inclusive.
        model : str
            ``"full"`` or a reduced model.
        corrected : bool
            False reproduces the published curves, with their mixed-up ages and 100 thresholds from 0 to 1.

        Returns
        -------
        pandas.DataFrame
            Columns ``threshold, fpr, tpr``, from the highest threshold down.
        """
        reduced = choice("model", model, REDUCED_MODELS)
        return roc_table(self._draws, horizon, ages, reduced, flag("corrected", corrected))

    @checked_keywords
    def auc(
        self, horizon: float, ages: tuple[float, float] = (45, 64), model: str = "no_spread", corrected: bool = True
    ) -> float:
        """The area under the curve of `roc`, which takes the same arguments."""
        return area_under(self.roc(horizon, ages, model, corrected))

    @checked_keywords
    def survival(self, people: Any, times: Any = None, level: float = 0.9) -> pd.DataFrame:
        """Survival curves for new people, averaged over what their readings leave unknown about their latents.

        Under ``outcome="cvd"`` this is survival from cardiovascular death if no other cause acted, so one minus it
        overstates the chance of dying of that cause.

        Parameters
        ----------
        people : table or path
            Age, group and readings in the tidy layout, and the score if the model has one. Readings may be missing.
        times : sequence of float, optional
            Years from the readings; by default each whole year of the cohort's follow-up.
        level : float
            The posterior probability of the band.

        Returns
        -------
        pandas.DataFrame
            Columns ``id, time, age, survival, lower, upper``.
        """
        return survival_table(self._draws, people, times, level)

    @checked_keywords
    def plot_calibration(self, ax: Any = None) -> Any:
        """Plot `calibration` on `ax` or new axes, and return them."""
        return plots.calibration(self.calibration(), ax)

    @checked_keywords
    def plot_centering(self, ax: Any = None) -> Any:
        """Plot how ``centering="iterate"`` converged, on `ax` or new axes, and return them."""
        return plots.centering(self.centering_history, self._draws.parameters.beta.mean(axis=0), ax)

    @checked_keywords
    def plot_concordance(
        self, models: str | Iterable[str] = ("full", "gompertz"), corrected: bool = True, ax: Any = None
    ) -> Any:
        """Plot `concordance` by age for each of `models`, with the first one's interval, and return the axes."""
        names = [models] if isinstance(models, str) else list(models)
        return plots.concordance_by_age({name: self.concordance(name, "age", corrected) for name in names}, ax)

    @checked_keywords
    def plot_roc(
        self,
        horizons: float | Iterable[float] = (5, 10, 15),
        ages: tuple[float, float] = (45, 64),
        model: str = "no_spread",
        corrected: bool = True,
        ax: Any = None,
    ) -> Any:
        """Plot `roc` for each of `horizons` as the authors do, TPR - FPR against FPR, and return the axes."""
        years = list(horizons) if isinstance(horizons, Iterable) else [horizons]
        return plots.roc({horizon: self.roc(horizon, ages, model, corrected) for horizon in years}, ages, ax)

    @checked_keywords
    def plot_survival(self, people: Any, times: Any = None, level: float = 0.9, ax: Any = None) -> Any:
        """Plot the curves and bands of `survival`, and return the axes."""
        return plots.survival(self.survival(people, times, level), self._draws.model.outcome, ax)

    def sections(self) -> Iterable[Section]:
        people, deaths = self.groups[["people", "deaths"]].sum()
        yield f"Run {self.run}: {self.description}"
        yield f"{people:,} people, {deaths:,} deaths; {self.metadata['centering']} centring"
        if self.integration_error is not None:
            yield f"Latents integrated out, with an error of about {self.integration_error:.3f} posterior SD at most"
        yield from super().sections()


@checked_keywords
def load_fit(path: FilePath) -> JointFit:
    """Read a fit that `JointFit.save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    JointFit
    """
    return JointFit.load(path)
