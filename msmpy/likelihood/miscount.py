"""The counts of intervals that R's msm 1.7 puts into the expected information of observed states.

It should count the intervals that share a length, covariates and starting state. It sorts a table of them but not
the key that it then groups by, so when intervals repeat, each count is that of an unrelated group. The order of
pasted text decides which, and is followed here.
"""

import numpy as np
import pandas as pd

from lifecourse.expressions import evaluate
from lifecourse.expressions.values import collation_key, level_text
from msmpy.model import Model


def miscounted_intervals(model: Model) -> np.ndarray:
    """A weight for each observation: R's count on one interval of each group, and zero on the others."""
    rows = model.observations
    ends = np.flatnonzero(~rows.first)

    def pasted(*columns: np.ndarray) -> list[str]:
        return [" ".join(map(level_text, values)) for values in zip(*columns, strict=True)]

    covariates = [
        values
        for factor in model.layout.rates.covariates.design.factors
        for values in np.asarray(evaluate(factor.node, model.spec.data))
        .reshape(len(model.spec.data), -1)[rows.row[ends - 1]]
        .T
    ]
    source, target, length = rows.outcomes[ends - 1, 0], rows.outcomes[ends, 0], rows.time[ends] - rows.time[ends - 1]
    kind, kinds = pd.factorize(pd.Series(pasted(source, target, length, rows.obstype[ends], *covariates)))
    by_text = np.array(sorted(range(len(kinds)), key=lambda index: collation_key(kinds[index])))
    example, count = np.unique(kind, return_index=True)[1][by_text], np.bincount(kind)[by_text]

    pattern = pasted(length[example], *(values[example] for values in covariates))
    ranks = {text: rank for rank, text in enumerate(sorted(set(pattern), key=collation_key))}
    key = np.array([ranks[text] for text in pattern]) if covariates else length[example]
    order = np.lexsort((target[example], source[example], key))
    start = source[example[order]]
    wrong_total = pd.Series(count[order]).groupby([start, np.array(pattern)]).transform("sum").to_numpy()
    leads = (np.diff(key[order], prepend=-1) != 0) | (np.diff(start, prepend=-1) != 0)
    weights = np.zeros(len(rows.time))
    weights[ends[example[order][leads]]] = wrong_total[leads]
    return weights
