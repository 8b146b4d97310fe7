"""`msm`: R's signature, wired to the stages that do the work."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from numpy.typing import ArrayLike

from lifecourse.arguments import flag
from lifecourse.errors import checked_keywords
from lifecourse.results import normal_quantile
from msmpy.fitting import estimate
from msmpy.fitting.settings import read_settings
from msmpy.likelihood import Likelihood
from msmpy.model import DeathBias, Specification, build_model
from msmpy.outcomes import Distribution, Multivariate
from msmpy.outputs.fit import MsmFit

ByName = Mapping[str, ArrayLike] | None


@checked_keywords
def msm(
    formula: str,
    subject: str | ArrayLike | None = None,
    data: Any = None,
    qmatrix: ArrayLike | None = None,
    gen_inits: bool = False,
    ematrix: ArrayLike | None = None,
    hmodel: Sequence[Distribution | Multivariate] | None = None,
    obstype: str | ArrayLike | None = None,
    obstrue: str | ArrayLike | None = None,
    covariates: str | Mapping[str, str] | None = None,
    covinits: ByName = None,
    constraint: ByName = None,
    misccovariates: str | None = None,
    misccovinits: ByName = None,
    miscconstraint: ByName = None,
    hcovariates: Sequence[str | Sequence[str | None] | None] | None = None,
    hcovinits: Sequence[ArrayLike | None] | None = None,
    hconstraint: ByName = None,
    hranges: Mapping[str, Mapping[str, ArrayLike]] | None = None,
    qconstraint: ArrayLike | None = None,
    econstraint: ArrayLike | None = None,
    initprobs: ArrayLike | None = None,
    est_initprobs: bool = False,
    initcovariates: str | None = None,
    initcovinits: ByName = None,
    deathexact: ArrayLike | None = None,
    death: ArrayLike | None = None,
    exacttimes: bool = False,
    censor: ArrayLike | None = None,
    censor_states: ArrayLike | Sequence[ArrayLike] | None = None,
    pci: ArrayLike | None = None,
    phase_states: ArrayLike | None = None,
    phase_inits: Sequence[Mapping[str, ArrayLike]] | None = None,
    subject_weights: str | ArrayLike | None = None,
    cl: float = 0.95,
    fixedpars: ArrayLike | None = None,
    center: bool = True,
    opt_method: str = "optim",
    hessian: bool | None = None,
    use_deriv: bool = True,
    use_expm: bool = True,
    analyticp: bool = True,
    na_action: str = "na.omit",
    *,
    method: str | None = None,
    control: Mapping[str, Any] | None = None,
    corrected: bool | None = None,
    robust: bool = False,
    cluster: str | ArrayLike | None = None,
    starts: int = 1,
    seed: int | None = None,
    baseline_time: float | None = None,
    enrollment_states: ArrayLike | None = None,
    time_step: float | None = None,
    death_bias: DeathBias | None = None,
) -> MsmFit:
    """Fit a continuous-time Markov or hidden Markov multi-state model by maximum likelihood.

    States, transitions (row by row) and parameters are numbered from 1, as in R.

    Parameters
    ----------
    formula : str
        ``"state ~ time"``, or ``"cbind(y1, y2) ~ time"`` for several outcomes.
    subject : str or array_like, optional
        Each subject's rows must be together and in order of time. By default all rows are one subject's.
    data : DataFrame, mapping or path
    qmatrix : array_like
        Positive entries off the diagonal are the allowed transitions, and their starting rates.
    gen_inits : bool
        Start from `crudeinits_msm`.
    ematrix : array_like, optional
        Starting probabilities of observing the column's state when the row's is true.
    hmodel : list, optional
        An outcome distribution for each state, such as ``[hmmNorm(98, 16), hmmIdent(999)]``.
    obstype : int, str or array_like, optional
        1 for a visit; 2 for an exact time, with no change of state since the last row; 3 for an exact time of entry
        from an unknown state. It overrides `deathexact` and `exacttimes`.
    obstrue : str or array_like, optional
        A 0/1 flag that the outcome is the true state; or the true state, missing where it is unknown.
    covariates : str or dict, optional
        A formula for all log rates, or one by transition, such as ``{"1-2": "~ age"}``. An interval uses the
        covariates of the row that starts it.
    covinits, misccovinits, initcovinits : dict, optional
        Starting effects, by design column.
    constraint, miscconstraint : dict, optional
        By design column, a label for each effect. Equal labels are tied, and a negative one means minus that effect.
    misccovariates : str, optional
        A formula for the log odds of each misclassification.
    hcovariates : list, optional
        For each state, a formula for its outcome's location, or None; with `hmmMV`, it may be a list by outcome.
    hcovinits : list, optional
        Their starting effects.
    hconstraint : dict, optional
        Labels that tie outcome parameters, by parameter or covariate name.
    hranges : dict, optional
        Limits on outcome parameters, such as ``{"mean": {"lower": [80, 20], "upper": [130, 80]}}``.
    qconstraint, econstraint : array_like, optional
        Labels that tie baseline rates, or misclassification probabilities.
    initprobs : array_like, optional
        The probabilities of the first true state: a vector, or a row for each subject. By default it is state 1.
    est_initprobs : bool
        Whether to estimate those. Zeros stay zero.
    initcovariates : str, optional
        A formula for their log odds against state 1.
    deathexact, death : int, array_like or bool, optional
        Absorbing states whose time of entry is exact. True means the last state.
    exacttimes : bool
        Every row is of type 2.
    censor : float or array_like, optional
        Codes that stand for a set of states.
    censor_states : array_like or list, optional
        Those sets; by default the transient states.
    pci : array_like, optional
        Times at which all rates change.
    phase_states : array_like, optional
        States whose sojourn has two phases.
    phase_inits : list of dict, optional
        For each, ``{"trans": rate, "exit": destinations by 2}``.
    subject_weights : str or array_like, optional
        Multiply each subject's log-likelihood. For survey weights, add ``robust=True``.
    cl : float
        The level of the intervals stored on the result.
    fixedpars : bool or array_like, optional
        Parameters held at their starting values, counted without constants and tied duplicates. True holds all.
    center : bool
        Whether baselines refer to the covariates' means, or to zeros.
    opt_method : {"optim", "nlm", "fisher", "bobyqa"}
    method : {"BFGS", "Nelder-Mead", "CG", "L-BFGS-B"}, optional
    use_deriv : bool
        These three choose the first approach to the maximum. Newton's method finishes, so the answer is the same.
    hessian : bool, optional
        If False, the covariance comes from the expected information where there is one.
    use_expm, analyticp : bool
        R's choices among algorithms for one matrix exponential. Every setting gives the same, exact, result.
    na_action : {"na.omit", "na.fail"}
    control : dict, optional
        ``maxit``, ``trace``, ``REPORT``, and ``reltol``, which can only tighten convergence. The search scales itself,
        which is all that ``fnscale``, ``parscale``, ``ndeps`` and ``damp`` are for, so their values do not matter.
    corrected : bool, optional
        Where R's formula is flawed, True gives the right number and False R's. The default is R's, with a warning.
    robust : bool
        Use the sandwich covariance, without a small-sample factor, in every interval.
    cluster : str or array_like, optional
        Groups of subjects that may be correlated. It implies `robust`.
    starts : int
        Search from this many points and keep the best; ``optima`` on the result lists what was found.
    seed : int, optional
        For those points. Without it they are the same in every run.
    baseline_time : float, optional
        The time at which `initprobs` hold, in a hidden model.
    enrollment_states : array_like, optional
        Condition on the true state being one of these at each subject's first observation.
    time_step : float, optional
        Rates change at multiples of this, and the time column in `covariates` steps with them.
    death_bias : DeathBias, optional
        Lower death rates just after enrollment.

    Returns
    -------
    MsmFit

    References
    ----------
    Jackson, C. H. (2011). Multi-state models for panel data: the msm package for R. J. Stat. Softw. 38(8).

    Williams, J. P., Storlie, C. B., Therneau, T. M., Jack, C. R. and Hannig, J. (2020). JASA 115(529), 16-31.

    Examples
    --------
    >>> from msmpy import datasets
    >>> Q = [[0, 0.15, 0, 0.05], [0.2, 0, 0.25, 0.05], [0, 0.15, 0, 0.3], [0, 0, 0, 0]]
    >>> fit = msm("state ~ years", subject="PTNUM", data=datasets.cav(), qmatrix=Q, deathexact=4)
    >>> round(fit.minus2loglik, 3)
    3968.798
    """
    given = locals()
    normal_quantile(cl)
    flag("use_expm", use_expm)
    flag("analyticp", analyticp)
    settings = read_settings(opt_method, method, control, hessian, use_deriv, robust, starts, seed)
    likelihood = Likelihood(
        build_model(Specification(**{field.name: given[field.name] for field in fields(Specification)}))
    )
    return MsmFit(likelihood, estimate(likelihood, settings), settings, cl)
