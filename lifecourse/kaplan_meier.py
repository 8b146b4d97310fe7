"""Survival curves for people who enter at different ages."""

import numpy as np
import pandas as pd

from lifecourse.results import Result, Section, normal_quantile

_TIE_TOLERANCE = np.sqrt(np.finfo(float).eps)


class SurvivalCurve(Result):
    """``time, n_risk, n_event, n_censor, surv`` and its 95% log-log limits ``lower, upper``, as arrays."""

    def to_frame(self) -> pd.DataFrame:
        """The curve as a table with R's column names."""
        return pd.DataFrame({name.replace("_", "."): self[name] for name in self})

    def sections(self) -> list[Section]:
        table = self.to_frame()
        shown = np.unique(np.linspace(0, len(table) - 1, 10).round().astype(int))
        return [f"Kaplan-Meier survival, at {len(shown)} of {len(table)} times:", table.iloc[shown]]


def _merge_near_ties(times: np.ndarray) -> np.ndarray:
    """Times that differ only by rounding become equal, as in R's survfit."""
    distinct = np.unique(times)
    kept = distinct[np.r_[True, np.diff(distinct) > _TIE_TOLERANCE * max(1.0, np.abs(distinct).mean())]]
    return kept[np.searchsorted(kept, times, side="right") - 1]


def kaplan_meier(entry: np.ndarray, exit_: np.ndarray, died: np.ndarray) -> SurvivalCurve:
    """The product-limit curve at every exit, with Greenwood's variance."""
    entry, exit_ = _merge_near_ties(np.array([entry, exit_]))
    entry, exit_, died = (values[exit_ > entry] for values in (entry, exit_, died))
    time, which, leaving = np.unique(exit_, return_inverse=True, return_counts=True)
    events = np.bincount(which, died, len(time)).astype(int)
    at_risk = np.searchsorted(np.sort(entry), time) - (np.cumsum(leaving) - leaving)
    surv = np.cumprod(1 - events / at_risk)
    with np.errstate(all="ignore"):
        spread = np.sqrt(np.cumsum(events / (at_risk * (at_risk - events)))) / -np.log(surv)
        lower, upper = (
            np.where((surv > 0) & (surv < 1), surv ** np.exp(side * normal_quantile(0.95) * spread), np.nan)
            for side in (1, -1)
        )
    return SurvivalCurve(
        time=time, n_risk=at_risk, n_event=events, n_censor=leaving - events, surv=surv, lower=lower, upper=upper
    )
