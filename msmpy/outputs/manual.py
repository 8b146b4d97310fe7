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
