"""The parts that the extractors' docstrings share, and the decorator that puts them in."""

import re
import textwrap
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from lifecourse.errors import checked_keywords

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")

_PARTS = {
    "x": """
        x : MsmFit
            The result of `msm` or `msm_bayes`.""",
    "covariates": """
        covariates : "mean", 0 or dict
            Raw values, by variable, level or design column. What a dict leaves out is 0, not its mean.""",
    "piecewise": """
        piecewise_times : array_like, optional
            Increasing times at which the covariates change.
        piecewise_covariates : list, optional
            The covariates before, between and after those.""",
    "intervals": """
        cl : float
            The level of the intervals. After `msm_bayes` they are credible intervals from all its draws, unless `ci`
            is "none".
        B : int
            The number of normal draws or bootstrap refits.
        cores : int or "default", optional
            Processes for the bootstrap; "default" is one on each core.""",
    "drawing": """
        seed : int, optional
            Seed R's random stream first.
        client : dask.distributed.Client, optional
            A cluster for the bootstrap.""",
    "since_enrollment": """
        since_enrollment : float, optional
            Include the `death_bias` that holds this long after enrollment. By default there is none.""",
    "enrollment_time": """
        enrollment_time : float, optional
            Include the `death_bias` of someone enrolled at this time. By default there is none.""",
    "t1": """
        t1 : float, optional
            The time, on the data's scale, at which `start` holds and from which the other times count. It matters
            with `pci` or `time_step`. The default is `baseline_time`, or 0.""",
    "method": """
        method : str, optional
            Any that `MatrixExp` takes. All give the same, exact, result.""",
    "signed": """
        corrected : bool, optional
            Whether the delta method allows for the sign of a negative `constraint`. The default is the fit's.""",
    "stays": """
        start : int or array_like
            The state at time 0, or a weight for each state. The weights are not rescaled, so they may be counts.
        end : int or array_like, optional
            The states to report; by default all.
        fromt, tot : float
        covariates : "mean", 0 or dict
            Raw values, by variable, level or design column. What a dict leaves out is 0, not its mean.
        piecewise_times : array_like, optional
            Increasing times at which the covariates change.
        piecewise_covariates : list, optional
            The covariates before, between and after those.
        num_integ : bool
            R's choice of quadrature. The integral is always exact here, so this only picks which flaws of R's apply.
        discount : float
            A continuous rate, from time 0.""",
    "corrected_stays": """
        corrected : bool, optional
            R restarts each piece from time 0; ignores `discount` if `tot` is infinite or `num_integ` is set; and with
            `tot` infinite takes every absorbing state to be reached. True does none of these. The default is the
            fit's.""",
    "prevalence": """
        timezero : float, optional
            When the forecast starts; by default at the first time in the data. With `baseline_time`,
            `enrollment_states` or `death_bias`, the default is to start each subject at their own enrollment.
        initstates : array_like, optional
            The numbers in each true state then; by default those observed, or with an `ematrix` the `initprobs`.
        covariates : "population", "mean", 0 or dict
            The first is each subject's own, as they change.
        misccovariates : "mean", 0 or dict
            For misclassification, unless the rates' covariates are each subject's own.
        piecewise_times : array_like, optional
            Increasing times at which the covariates change, unless they are each subject's own.
        piecewise_covariates : list, optional
            The covariates before, between and after those.""",
    "observing": """
        interp : {"start", "midpoint"}
            Whether a state holds until the next visit, or until halfway to it.
        censtime : float or array_like
            When follow-up would have ended, for all or for each subject. The absorbed are counted until then.
        subset : array_like, optional
            The ids of the subjects to count.""",
    "corrected_prevalence": """
        corrected : bool, optional
            R keeps the absorbed beyond `censtime`, starts from the wrong mix with `subset` or estimated `initprobs`,
            stops `pci` periods with a subject's visits, and can mix up covariate histories. True does none of these.
            The default is the fit's.""",
    "pair": """
        msm_full, msm_coarse : MsmFit
            Fits to the same rows, with the states of the second made by merging states of the first. Neither may be
            hidden or censored.""",
    "legend": """
        legend_pos : pair of float or str, optional
            The legend's top left corner in the data's units, or one of Matplotlib's locations.""",
    "ax": """
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        **options
            R's ``main``, ``xlim`` and ``ylim``, or any other property of Matplotlib's axes.""",
    "psor": """
        >>> import msmpy
        >>> Q = [[0, 0.1, 0, 0], [0, 0, 0.1, 0], [0, 0, 0, 0.1], [0, 0, 0, 0]]
        >>> fit = msmpy.msm("state ~ months", "ptnum", msmpy.datasets.psor(), Q, covariates="~ hieffusn")""",
    "misclassified": """
        >>> import msmpy
        >>> Q = [[0, 0.1, 0.04], [0, 0, 0.2], [0, 0, 0]]
        >>> E = [[0, 0.05, 0], [0.1, 0, 0], [0, 0, 0]]
        >>> cav = msmpy.datasets.cav().replace({"state": {3: 2, 4: 3}})
        >>> fit = msmpy.msm("state ~ years", "PTNUM", cav, Q, ematrix=E, misccovariates="~ dage", deathexact=3)""",
    "merged": """
        >>> import msmpy
        >>> psor = msmpy.datasets.psor().query("ptnum <= 30")
        >>> psor = psor.assign(merged=psor["state"].map({1: 1, 2: 2, 3: 2, 4: 3}))
        >>> Q = [[0, 0.1, 0, 0], [0, 0, 0.1, 0], [0, 0, 0, 0.1], [0, 0, 0, 0]]
        >>> full = msmpy.msm("state ~ months", "ptnum", psor, Q)
        >>> coarse = msmpy.msm("merged ~ months", "ptnum", psor, [[0, 0.1, 0], [0, 0, 0.1], [0, 0, 0]])""",
}


def extractor(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Mark a public function: a line such as ``{covariates}`` in its docstring stands for that shared part."""

    def part(match: re.Match[str]) -> str:
        return textwrap.indent(textwrap.dedent(_PARTS[match[2]]).strip(), match[1])

    function.__doc__ = re.sub(r"^( *)\{(\w+)\}$", part, function.__doc__ or "", flags=re.MULTILINE)
    return checked_keywords(function)
