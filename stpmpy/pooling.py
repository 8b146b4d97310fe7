"""Rubin's rules for fits to several imputations."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy import special

from lifecourse.errors import ConvergenceWarning, InputError, checked_keywords, warn
from lifecourse.results import Result, Section, estimates_table
from stpmpy.results import SpmFit


class Pooled(Result):
    """``table`` has ``estimate, se, lower, upper, df`` and ``missing_information`` for each parameter."""

    def estimates_table(self, truth: Mapping[str, float] | None = None) -> pd.DataFrame:
        """The estimates, as `SpmFit.estimates_table` gives them."""
        table = self.table
        return estimates_table(table.index, table["estimate"], table["se"], table["lower"], table["upper"], truth)

    def sections(self) -> list[Section]:
        return [f"Estimates pooled over {self.imputations} imputations", self.table]


@checked_keywords
def spm_pool(fits: Iterable[SpmFit]) -> Pooled:
    """Combine corrected fits to the imputations of `spm_impute` by Rubin's rules.

    Parameters
    ----------
    fits : list of SpmFit
        Two or more fits of one model. Parameters whose limits are on the log scale are pooled on it.

    Returns
    -------
    Pooled
    """
    fits = [] if isinstance(fits, SpmFit) else list(fits)
    if len(fits) < 2 or not all(isinstance(fit, SpmFit) and "converged" in fit for fit in fits):
        raise InputError("fits must be two or more fits made with corrected=True.")
    parts, m = [fit._estimates for fit in fits], len(fits)
    if any(list(part.labels) != list(parts[0].labels) for part in parts):
        raise InputError("fits must all have the same parameters.")
    if failed := sum(not fit.converged for fit in fits):
        warn(f"{failed} of the {m} fits did not converge.", ConvergenceWarning)
    values, se = np.array([part.values for part in parts]), np.array([part.se for part in parts])
    logged = [at for at in parts[0].on_log_scale if (values[:, at] > 0).all()]
    se[:, logged] /= values[:, logged]
    values[:, logged] = np.log(values[:, logged])
    estimate, between = values.mean(axis=0), (1 + 1 / m) * values.var(axis=0, ddof=1)
    total = (se**2).mean(axis=0) + between
    share = between / total
    df = (m - 1) / np.maximum(share, 1e-6) ** 2
    margin = special.stdtrit(df, 0.975) * np.sqrt(total)
    error, limits = np.sqrt(total), np.array([estimate, estimate - margin, estimate + margin])
    with np.errstate(over="ignore"):
        limits[:, logged] = np.exp(limits[:, logged])
    error[logged] *= limits[0, logged]
    columns = {"estimate": limits[0], "se": error, "lower": limits[1], "upper": limits[2], "df": df}
    return Pooled(
        table=pd.DataFrame(columns | {"missing_information": share}, index=list(parts[0].labels)), imputations=m
    )
