"""The result of `inla`, with R-INLA's fields."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from inlapy import plots
from inlapy.engine.approximation import Approximation
from inlapy.engine.criteria import RowCriteria, row_criteria
from inlapy.engine.skewness import Targets
from inlapy.specification import INTERCEPT
from inlapy.summaries import EXP, INVERSE_LINKS, MarginalTables, power_summary, quantile_labels, summary_table
from inlapy.survival import BASELINE
from lifecourse.errors import InputError
from lifecourse.results import Result, Section, estimates_table

_INTERVAL = np.array([0.025, 0.5, 0.975])
_MODEL_NAMES = {"iid": "IID model", "rw1": "RW1 model", "rw2": "RW2 model"}


@dataclass(frozen=True)
class Wanted:
    """What ``control_compute`` asks for."""

    dic: bool = False
    cpo: bool = False
    mlik: bool = True
    return_marginals_predictor: bool = False


class InlaFit(Result):
    """A fitted model. Tables are computed when they are first read.

    Summary tables have the columns ``mean``, ``sd``, a quantile such as ``0.025quant`` for each of `quantiles`,
    ``mode`` and, for effects, ``kld``: the distance from the Gaussian approximation. A marginal is a table of
    points ``x`` and densities ``y``.

    Attributes
    ----------
    formula, family : str
    quantiles : numpy.ndarray
    """

    def __init__(
        self,
        approximation: Approximation,
        formula: str,
        family: str,
        quantiles: np.ndarray,
        wanted: Wanted,
        observed: np.ndarray,
    ) -> None:
        super().__init__(formula=formula, family=family, quantiles=quantiles)
        self._approximation, self._model = approximation, approximation.model
        self._wanted, self._observed = wanted, observed

    def keys(self) -> list[str]:
        """The names of the fields, like R's ``names(fit)``."""
        tables = [name for name, value in vars(InlaFit).items() if isinstance(value, cached_property)]
        return [name for name in dict.fromkeys([*super().keys(), *tables]) if not name.startswith("_")]

    def _field_summary(self, span: slice) -> pd.DataFrame:
        return summary_table(self._approximation.field.take(span), self.quantiles)

    @cached_property
    def names_fixed(self) -> list[str]:
        """The labels of the fixed effects."""
        return list(self._model.effects.labels)

    @cached_property
    def summary_fixed(self) -> pd.DataFrame:
        """A row for each fixed effect."""
        return self._field_summary(slice(len(self.names_fixed))).set_axis(self.names_fixed)

    @cached_property
    def marginals_fixed(self) -> dict[str, pd.DataFrame]:
        """The marginal of each fixed effect."""
        places = {label: place for place, label in enumerate(self.names_fixed)}
        return dict(MarginalTables(self._approximation.field.reported, places))

    @cached_property
    def summary_random(self) -> dict[str, pd.DataFrame]:
        """For each ``f()`` term, a row for each node, led by its value ``ID``; replicates follow one another."""
        tables = {}
        for term, span in zip(self._model.terms, self._model.layout.spans, strict=True):
            tables[term.name] = self._field_summary(span)
            tables[term.name].insert(0, "ID", np.tile(term.ids, len(term.replicates)))
        return tables

    @cached_property
    def marginals_random(self) -> dict[str, Mapping[str, pd.DataFrame]]:
        """For each term, the marginals ``index.1``, ``index.2`` and so on."""
        field = self._approximation.field.reported
        return {
            term.name: MarginalTables(field, {f"index.{node + 1}": span.start + node for node in range(term.size)})
            for term, span in zip(self._model.terms, self._model.layout.spans, strict=True)
        }

    @cached_property
    def replicates(self) -> dict[str, list[object]]:
        """For each term, the labels of its replicates in order; for the baseline hazard, the strata."""
        return {term.name: list(term.replicates) for term in self._model.terms}

    @cached_property
    def nhyper(self) -> int:
        """The number of precisions that were estimated."""
        return len(self._model.hyper_names)

    @cached_property
    def internal_marginals_hyperpar(self) -> dict[str, pd.DataFrame]:
        """The marginal of each log precision."""
        return {
            f"Log precision for {name}": pd.DataFrame({"x": x, "y": y})
            for name, (x, y) in zip(self._model.hyper_names, self._approximation.hyper_marginals, strict=True)
        }

    @cached_property
    def marginals_hyperpar(self) -> dict[str, pd.DataFrame]:
        """The marginal of each precision."""
        return {
            f"Precision for {name}": pd.DataFrame({"x": np.exp(x), "y": y * np.exp(-x)})
            for name, (x, y) in zip(self._model.hyper_names, self._approximation.hyper_marginals, strict=True)
        }

    def _hyper_table(self, kind: str, power: float | None, levels: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            [power_summary(marginal, levels, power) for marginal in self.internal_marginals_hyperpar.values()],
            index=[f"{kind} for {name}" for name in self._model.hyper_names],
            columns=["mean", "sd", *quantile_labels(levels), "mode"],
            dtype=float,
        )

    @cached_property
    def summary_hyperpar(self) -> pd.DataFrame:
        """A row for each precision that is not fixed. Under a PC prior its mean is infinite: use the quantiles."""
        return self._hyper_table("Precision", 1, self.quantiles)

    @cached_property
    def internal_summary_hyperpar(self) -> pd.DataFrame:
        """The same for the log precisions."""
        return self._hyper_table("Log precision", None, self.quantiles)

    def _row_labels(self, prefix: str) -> list[str]:
        count = len(self._model.pool)
        return [f"{prefix}.{row:0{len(str(count))}d}" for row in range(1, count + 1)]

    @cached_property
    def summary_linear_predictor(self) -> pd.DataFrame:
        """A row for each row of the likelihood, offset included."""
        table = summary_table(self._approximation.predictors, self.quantiles)
        return table.iloc[self._model.pool].set_axis(self._row_labels("Predictor"))

    @cached_property
    def summary_fitted_values(self) -> pd.DataFrame:
        """The same through the inverse link: a rate or a probability, without ``E`` or ``Ntrials``."""
        table = summary_table(self._approximation.predictors, self.quantiles, INVERSE_LINKS[self.family])
        return table.iloc[self._model.pool].set_axis(self._row_labels("fitted.Predictor"))

    def _row_marginals(self, prefix: str, family: str) -> Mapping[str, pd.DataFrame] | None:
        if not self._wanted.return_marginals_predictor:
            return None
        places = dict(zip(self._row_labels(prefix), self._model.pool.tolist(), strict=True))
        return MarginalTables(self._approximation.predictors.reported, places, family)

    @cached_property
    def marginals_linear_predictor(self) -> Mapping[str, pd.DataFrame] | None:
        """The marginal of each predictor; None without ``return_marginals_predictor``."""
        return self._row_marginals("Predictor", "gaussian")

    @cached_property
    def marginals_fitted_values(self) -> Mapping[str, pd.DataFrame] | None:
        """The marginal of each fitted value; None without ``return_marginals_predictor``."""
        return self._row_marginals("fitted.Predictor", self.family)

    @cached_property
    def _criteria(self) -> RowCriteria:
        return row_criteria(self._approximation, with_pit=self._wanted.cpo)

    def _where_observed(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._observed, values, np.nan)

    @cached_property
    def dic(self) -> Result | None:
        """``dic``, ``p_eff``, ``mean_deviance``, ``deviance_mean`` and the ``local_`` parts; None unless asked for."""
        if not self._wanted.dic:
            return None
        mean, at_mean = self._criteria.mean_deviance, self._criteria.deviance_of_mean
        return Result(
            dic=float(2 * mean.sum() - at_mean.sum()),
            p_eff=float(mean.sum() - at_mean.sum()),
            mean_deviance=float(mean.sum()),
            deviance_mean=float(at_mean.sum()),
            local_dic=self._where_observed(2 * mean - at_mean),
            local_p_eff=self._where_observed(mean - at_mean),
        )

    @cached_property
    def cpo(self) -> Result | None:
        """Arrays ``cpo``, ``pit`` and ``failure``, with NaN for missing responses; None unless asked for."""
        if not self._wanted.cpo:
            return None
        rows = {"cpo": np.exp(self._criteria.log_cpo), "pit": self._criteria.pit, "failure": self._criteria.failure}
        return Result(**{name: self._where_observed(values) for name, values in rows.items()})

    @cached_property
    def log_score(self) -> float | None:
        """Minus the mean log CPO, even where a CPO underflows: the lower the better. None without ``cpo``."""
        return float(-self._criteria.log_cpo[self._observed].mean()) if self._wanted.cpo else None

    @cached_property
    def mlik(self) -> pd.Series | None:
        """The log marginal likelihood, by integration and by a Gaussian approximation."""
        values = {"integration": self._approximation.points.log_evidence, "Gaussian": self._approximation.mode.log_mass}
        table = pd.Series({f"log marginal-likelihood ({method})": value for method, value in values.items()})
        return table if self._wanted.mlik else None

    @cached_property
    def mode(self) -> Result:
        """``theta``: the log precisions at their joint mode."""
        labels = [f"Log precision for {name}" for name in self._model.hyper_names]
        return Result(theta=pd.Series(self._approximation.mode.theta, labels))

    def baseline_hazard(self) -> pd.DataFrame:
        """The hazard of a Cox model in each interval, where every covariate and every other term is 0.

        Returns
        -------
        pandas.DataFrame
            ``stratum``, ``start`` and ``stop``, then the summary of ``exp(intercept + baseline)``.
        """
        if BASELINE not in self.replicates:
            raise InputError("Only a Cox model has a baseline hazard.")
        number = list(self.replicates).index(BASELINE)
        term, layout = self._model.terms[number], self._model.layout
        nodes = np.arange(term.size).reshape(len(term.replicates), -1)[:, :-1]
        identity = sparse.eye_array(layout.size, format="csr")
        matrix = identity[layout.spans[number].start + nodes.ravel()]
        if INTERCEPT in self.names_fixed:
            matrix = matrix + identity[np.zeros(nodes.size, int)]
        intervals = {
            "stratum": np.repeat(np.array(term.replicates), nodes.shape[1]),
            "start": np.tile(term.positions[:-1], len(nodes)),
            "stop": np.tile(term.positions[1:], len(nodes)),
        }
        hazard = summary_table(self._approximation.marginals(Targets(matrix)), self.quantiles, EXP)
        return pd.concat([pd.DataFrame(intervals), hazard], axis=1)

    def estimates_table(self, truth: Mapping[str, float] | pd.Series | None = None) -> pd.DataFrame:
        """Fixed effects and precisions in the layout that `lifecourse.run_study` collects.

        Parameters
        ----------
        truth : mapping, optional
            True values by label.

        Returns
        -------
        pandas.DataFrame
            ``estimate`` is the mean of a fixed effect and the median of a precision, ``se`` the posterior standard
            deviation, and ``lower`` and ``upper`` the 95% credible limits.
        """
        fixed = self._approximation.field.reported.take(slice(len(self.names_fixed)))
        (mean, sd), limits = fixed.moments(), fixed.quantiles(_INTERVAL)
        hyper = self._hyper_table("Precision", 1, _INTERVAL)
        return estimates_table(
            [*self.names_fixed, *hyper.index],
            [*mean, *hyper["0.5quant"]],
            [*sd, *hyper["sd"]],
            [*limits[:, 0], *hyper["0.025quant"]],
            [*limits[:, 2], *hyper["0.975quant"]],
            truth,
        )

    def summary(self) -> "InlaSummary":
        """What R's ``summary`` shows.

        Returns
        -------
        InlaSummary
            It prints as the fit does, and has the fields ``fixed``, ``random``, ``hyperpar``, ``dic``, ``cpo`` and
            ``mlik``.
        """
        random = {
            term.name: (_MODEL_NAMES[term.model], len(term.positions), len(term.replicates))
            for term in self._model.terms
        }
        return InlaSummary(
            formula=self.formula,
            family=self.family,
            fixed=self.summary_fixed,
            random=pd.DataFrame.from_dict(random, orient="index", columns=["model", "nodes", "replicates"]),
            hyperpar=self.summary_hyperpar,
            dic=self.dic,
            cpo=self.cpo,
            log_score=self.log_score,
            mlik=self.mlik,
        )

    def sections(self) -> Iterable[Section]:
        return self.summary().sections()

    def plot(self, *, ax: Any = None) -> Any:
        """Draw every marginal and term; see `plot_inla`."""
        return plots.plot_inla(self, ax=ax)

    def plot_baseline(self, *, hazard: bool = False, ax: Any = None) -> Any:
        """Draw the baseline of a Cox model by stratum; see `plot_baseline`."""
        return plots.plot_baseline(self, hazard=hazard, ax=ax)

    def plot_effect(self, name: str, *, ax: Any = None) -> Any:
        """Draw one ``f()`` term; see `plot_effect`."""
        return plots.plot_effect(self, name, ax=ax)

    def plot_marginals(self, names: str | Iterable[str] | None = None, *, ax: Any = None) -> Any:
        """Draw the densities of fixed effects and precisions; see `plot_marginals`."""
        return plots.plot_marginals(self, names, ax=ax)


class InlaSummary(Result):
    """The printed form of a fit."""

    def sections(self) -> Iterable[Section]:
        yield f"{self.formula}\nFamily: {self.family}\n"
        tables = {"Fixed effects": self.fixed, "Random effects": self.random, "Model hyperparameters": self.hyperpar}
        for title, table in tables.items():
            if len(table):
                yield f"{title}:"
                yield table.round({"kld": 4})
        if self.dic is not None:
            yield f"Deviance information criterion (DIC): {self.dic.dic:.2f}"
            yield f"Effective number of parameters: {self.dic.p_eff:.2f}"
        if self.cpo is not None:
            failed = int(np.sum(self.cpo.failure > 0))
            yield f"Log score: {self.log_score:.5f}" + f" (inla_cpo would refit {failed} doubtful rows)" * (failed > 0)
        if self.mlik is not None:
            yield f"Marginal log-likelihood: {self.mlik.iloc[1]:.2f}"
