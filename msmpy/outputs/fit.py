"""The result of `msm`."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.results import Result, Section, estimates_table
from msmpy.assessment import coarsening, influence
from msmpy.assessment import prevalence as prevalences
from msmpy.assessment.pearson.statistic import pearson_msm
from msmpy.fitting import Estimate, Settings
from msmpy.likelihood import Likelihood
from msmpy.model.parameters import against_base
from msmpy.outputs import basics, categories, effects, fields, frames, rates, report, tables, tidying
from msmpy.outputs.core import Fitted, as_fit, as_maximum
from msmpy.outputs.hidden_model import HiddenModel
from msmpy.outputs.intervals import normal_draws, quantiles, working_summary
from msmpy.outputs.profiles import baseline_covariates
from msmpy.outputs.resampling import INITIAL_DRAWS
from msmpy.plots import prevalence as prevalence_plot
from msmpy.plots import surface as surface_plots
from msmpy.plots import survival
from msmpy.prediction import expectancy, probabilities, stays
from msmpy.simulation import simfitted_msm

__all__ = ["MsmFit", "as_fit"]


class _Sojourns(pd.DataFrame):
    """R's field ``sojourn``, which can also be called as the method of that name."""

    _metadata = ["_method"]
    _method: Callable[..., pd.DataFrame]

    def __call__(self, *arguments: Any, **keywords: Any) -> pd.DataFrame:
        return self._method(*arguments, **keywords)


def _matrices(block: Callable[[Any], Any], part: str) -> Any:
    return cached_property(lambda fit: fields.coefficient_matrices(fit, block(fit.model), part))


class MsmFit(Fitted):
    """A fitted multi-state model, with the fields of R's ``msm`` object.

    Every extractor ``name_msm(fit, ...)`` is also the method ``fit.name(...)``. Derived fields are computed when they
    are first read. `draws`, if given, has a row for each posterior draw of the free parameters; intervals are then
    credible ones.

    Attributes
    ----------
    minus2loglik : float
    deriv : ndarray
        Its gradient.
    estimates, estimates_t : Series
        On the working and the natural scale, with constants and tied duplicates kept.
    covmat : ndarray or None
        The covariance of `estimates`.
    ci : DataFrame or None
        The limits of `estimates_t`, at the level `cl`.
    foundse, robust : bool
        Whether there are standard errors, and whether they are the sandwich's.
    fixedpars : Series
        The positions, from 1, of the constants and the parameters that were held.
    Qmatrices, QmatricesSE, QmatricesL, QmatricesU, QmatricesFixed : dict of DataFrame
        ``logbaseline``, each design column's effects, and ``baseline``. ``Ematrices`` and its like start with
        ``logitbaseline``, and are None without an `ematrix`.
    sojourn : DataFrame
        At the baseline.
    qmodel, qcmodel, emodel, ecmodel, hmodel, cmodel, paramdata, opt, data : Result
        R's descriptions of the model's parts, the search and the data.
    dropped : dict
        How many rows were left out, by reason.
    optima : DataFrame or None
        With ``starts``, each optimum that was found.

    Examples
    --------
    >>> import msmpy
    >>> Q = [[0, 0.1, 0, 0], [0, 0, 0.1, 0], [0, 0, 0, 0.1], [0, 0, 0, 0]]
    >>> fit = msmpy.msm("state ~ months", "ptnum", msmpy.datasets.psor(), Q)
    >>> fit.estimates_t.round(2).tolist(), fit["paramdata"].nopt
    ([0.09, 0.16, 0.26], 3)
    """

    def __init__(
        self,
        likelihood: Likelihood,
        estimate: Estimate,
        settings: Settings,
        cl: float = 0.95,
        draws: np.ndarray | None = None,
    ) -> None:
        super().__init__(likelihood, estimate, settings, cl, draws)
        spec, periods = self.model.spec, self.model.periods
        self.center, self.pci = bool(spec.center), None if periods is None else periods.cuts
        self.covariates, self.misccovariates = spec.covariates, spec.misccovariates
        self.hcovariates, self.initcovariates = spec.hcovariates, spec.initcovariates
        self.draw_initial_limits()

    def draw_initial_limits(self) -> None:
        """R simulates the limits of estimated initial probabilities as it fits, so they cannot wait to be asked for."""
        simplex = self.model.parameters.initial
        self._initial_limits = None
        if simplex is not None and self.covmat is not None and self.draws is None:
            at = simplex.others
            log_odds = normal_draws(self.working[at], self.covmat[np.ix_(at, at)], INITIAL_DRAWS)
            self._initial_limits = quantiles(np.exp(against_base(log_odds)), [0.5 - self.cl / 2, 0.5 + self.cl / 2])

    @classmethod
    def _derived(cls) -> list[str]:
        return [name for name, value in vars(MsmFit).items() if isinstance(value, cached_property)]

    def keys(self) -> list[str]:
        return list(dict.fromkeys([*super().keys(), "robust", *self._derived()]))

    def __getstate__(self) -> dict[str, Any]:
        derived = self._derived()
        return {name: value for name, value in vars(self).items() if name not in derived}

    def sections(self) -> Iterable[Section]:
        return report.fit_sections(self)

    @cached_property
    def call(self) -> str:
        return report.call_text(self)

    @cached_property
    def estimates_t(self) -> pd.Series:
        return pd.Series(self.model.parameters.natural(self.working), self.estimates.index)

    @cached_property
    def ci(self) -> pd.DataFrame | None:
        return fields.natural_limits(self, self._initial_limits)

    @cached_property
    def fixedpars(self) -> pd.Series:
        parameters = self.model.parameters
        return pd.Series(parameters.fixed + 1, parameters.kinds[parameters.fixed])

    Qmatrices = _matrices(effects.rate_block, "estimates")
    QmatricesSE = _matrices(effects.rate_block, "SE")
    QmatricesL = _matrices(effects.rate_block, "L")
    QmatricesU = _matrices(effects.rate_block, "U")
    QmatricesFixed = _matrices(effects.rate_block, "fixed")
    Ematrices = _matrices(effects.error_block, "estimates")
    EmatricesSE = _matrices(effects.error_block, "SE")
    EmatricesL = _matrices(effects.error_block, "L")
    EmatricesU = _matrices(effects.error_block, "U")
    EmatricesFixed = _matrices(effects.error_block, "fixed")

    @cached_property
    def sojourn(self) -> _Sojourns:
        table = _Sojourns(rates.sojourn_msm(self, baseline_covariates(self.model), cl=self.cl))
        table._method = partial(rates.sojourn_msm, self)
        return table

    @cached_property
    def qmodel(self) -> Result:
        return fields.rate_model(self.model)

    @cached_property
    def qcmodel(self) -> Result:
        return fields.covariate_model(self.model, effects.rate_block(self.model))

    @cached_property
    def emodel(self) -> Result:
        return fields.error_model(self.model)

    @cached_property
    def ecmodel(self) -> Result:
        return fields.covariate_model(self.model, effects.error_block(self.model))

    @cached_property
    def cmodel(self) -> Result:
        return fields.censoring_model(self.model)

    hmodel = cached_property(HiddenModel)
    paramdata = cached_property(fields.ParameterData)
    opt = cached_property(fields.optimiser_report)
    data = cached_property(frames.model_data)

    def estimates_table(self, truth: Mapping[str, float] | pd.Series | None = None) -> pd.DataFrame:
        """The free parameters on the working scale, with 95% limits, as `lifecourse.run_study` collects them.

        Parameters
        ----------
        truth : mapping, optional
            True values by label, such as ``{"logq[1,2]": -2}``.

        Returns
        -------
        pandas.DataFrame
            ``parameter, estimate, se, lower, upper``, and ``truth`` if given.
        """
        parameters = self.model.parameters
        estimate, *others = working_summary(self, 0.95).part(parameters.free)
        se, lower, upper = (np.full(len(parameters.free), np.nan) if part is None else part for part in others)
        return estimates_table(parameters.free_labels, np.asarray(estimate), se, lower, upper, truth)

    def AIC(self, k: float = 2) -> float:
        """Akaike's criterion, with a penalty of `k` for each parameter that was optimised."""
        return as_maximum(self, "AIC").minus2loglik + k * len(self.model.parameters.free)

    def viterbi(self, *arguments: Any, **keywords: Any) -> pd.DataFrame:
        """See `viterbi_msm`."""
        from msmpy.outputs.decoding import viterbi_msm

        return viterbi_msm(self, *arguments, **keywords)

    absorbing = basics.absorbing_msm
    boot = influence.boot_msm
    coef = basics.coef_msm
    contour = surface_plots.contour_msm
    draic = coarsening.draic_msm
    drlcv = coarsening.drlcv_msm
    efpt = stays.efpt_msm
    ematrix = categories.ematrix_msm
    envisits = stays.envisits_msm
    form_eoutput = tables.msm_form_eoutput
    form_qoutput = tables.msm_form_qoutput
    hazard = effects.hazard_msm
    image = surface_plots.image_msm
    life_expectancy = expectancy.life_expectancy_msm
    logLik = basics.logLik_msm
    lrtest = basics.lrtest_msm
    model_frame = frames.model_frame_msm
    model_matrix = frames.model_matrix_msm
    odds = effects.odds_msm
    pearson = pearson_msm
    persp = surface_plots.persp_msm
    phasemeans = rates.phasemeans_msm
    plot = survival.plot_msm
    plot_prevalence = prevalence_plot.plot_prevalence_msm
    plot_survfit = survival.plot_survfit_msm
    pmatrix = probabilities.pmatrix_msm
    pmatrix_piecewise = probabilities.pmatrix_piecewise_msm
    pnext = rates.pnext_msm
    ppass = probabilities.ppass_msm
    prevalence = prevalences.prevalence_msm
    print = report.print_msm
    printnew = report.printnew_msm
    printold = report.printold_msm
    qmatrix = rates.qmatrix_msm
    qratio = rates.qratio_msm
    scoreresid = influence.scoreresid_msm
    simfitted = simfitted_msm
    summary = prevalences.summary_msm
    surface = surface_plots.surface_msm
    tidy = tidying.tidy_msm
    totlos = stays.totlos_msm
    transient = basics.transient_msm
    updatepars = basics.updatepars_msm
