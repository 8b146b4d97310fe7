"""Named posterior draws: summaries, diagnostics, ArviZ output, and files."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse import criteria
from lifecourse.archive import FilePath, read_archive, under, write_archive
from lifecourse.errors import ConvergenceWarning, InputError, listed, suggestion, warn
from lifecourse.mcmc_libraries import ess_and_rhat, inference_data
from lifecourse.plotting import panels
from lifecourse.results import Result, Section, estimates_table

_FORMAT, _VERSION = "lifecourse posterior", 1

# Among dozens of parameters in two chains, one passes the customary R-hat of 1.01 by chance alone.
_LARGEST_RHAT = 1.02
_LEAST_ESS_PER_CHAIN = 100


class Posterior(Result):
    """Draws from a posterior distribution.

    A subclass keeps this constructor, sets `kind`, and derives all else from `arrays`, `tables` and `metadata`.
    Then `save` and `load` restore it whole.

    Parameters
    ----------
    names : iterable of str
        A label for each parameter.
    draws : array_like
        Shape (chain, draw, parameter).
    stats : mapping of array_like, optional
        The sampler's statistics, each of shape (chain, draw).
    log_likelihood : array_like, optional
        Shape (chain, draw, subject), for `waic` and `loo`.
    arrays, tables, metadata : mapping, optional
        Arrays, data frames and JSON values that are saved with the draws.
    interrupted : bool
        Whether Ctrl-C cut sampling short.
    """

    kind: str = "posterior"

    def __init__(
        self,
        names: Iterable[str],
        draws: ArrayLike,
        stats: Mapping[str, ArrayLike] | None = None,
        *,
        log_likelihood: ArrayLike | None = None,
        arrays: Mapping[str, ArrayLike] | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        metadata: Mapping[str, Any] | None = None,
        interrupted: bool = False,
    ) -> None:
        self.names = [str(name) for name in names]
        self.draws = np.asarray(draws, dtype=float)
        self.stats = {name: np.asarray(values) for name, values in (stats or {}).items()}
        self.log_likelihood = None if log_likelihood is None else np.asarray(log_likelihood, dtype=float)
        self.arrays = {name: np.asarray(values) for name, values in (arrays or {}).items()}
        self.tables = dict(tables or {})
        self.metadata = dict(metadata or {})
        self.interrupted = bool(interrupted)
        self._diagnostics: tuple[np.ndarray, np.ndarray] | None = None
        if self.draws.ndim != 3 or self.draws.shape[2] != len(self.names) or not self.draws.size:
            raise InputError(f"draws must have shape (chain, draw, {len(self.names)}), not {self.draws.shape}.")
        if repeated := [name for name in dict.fromkeys(self.names) if self.names.count(name) > 1]:
            raise InputError(f"Parameters need distinct names, but these repeat: {listed(repeated)}.")
        for name, values in {**self.stats, "log_likelihood": self.log_likelihood}.items():
            if values is not None and values.shape[:2] != self.draws.shape[:2]:
                raise InputError(f"{name} has shape {values.shape}, but the draws have {self.draws.shape}.")

    @property
    def divergences(self) -> int:
        """The number of draws after tuning whose trajectory diverged."""
        return int(np.sum(self.stats.get("diverging", 0)))

    def to_frame(self) -> pd.DataFrame:
        """The draws, with a column for each parameter and a row for each (chain, draw), both counted from 0."""
        index = pd.MultiIndex.from_product(map(range, self.draws.shape[:2]), names=["chain", "draw"])
        return pd.DataFrame(self.draws.reshape(len(index), -1), index=index, columns=self.names, copy=True)

    def summary(self, quantiles: Iterable[float] = (0.025, 0.975)) -> pd.DataFrame:
        """A row for each parameter.

        Parameters
        ----------
        quantiles : iterable of float
            Probabilities; each gives a column named by its percentage.

        Returns
        -------
        pandas.DataFrame
            Columns ``mean, sd, q2.5, q97.5``, the bulk effective sample size ``ess_bulk``, and the rank-normalised
            split ``r_hat``.
        """
        levels = np.atleast_1d(np.asarray(quantiles if np.isscalar(quantiles) else list(quantiles), dtype=float))
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(f"quantiles must lie between 0 and 1, not {listed(levels)}.")
        if self._diagnostics is None:
            self._diagnostics = ess_and_rhat(self.draws)
        pooled = self.draws.reshape(-1, len(self.names))
        columns = {"mean": pooled.mean(axis=0), "sd": pooled.std(axis=0, ddof=1) if len(pooled) > 1 else np.nan}
        columns |= {f"q{100 * level:g}": np.quantile(pooled, level, axis=0) for level in levels}
        columns |= {"ess_bulk": self._diagnostics[0], "r_hat": self._diagnostics[1]}
        return pd.DataFrame(columns, index=self.names)

    def estimates_table(self, truth: Mapping[str, float] | pd.Series | None = None) -> pd.DataFrame:
        """Posterior means, SDs and central 95% intervals in the layout that `lifecourse.run_study` collects.

        Parameters
        ----------
        truth : mapping, optional
            True values by label.
        """
        table = self.summary()
        return estimates_table(table.index, table["mean"], table["sd"], table["q2.5"], table["q97.5"], truth)

    def problems(self) -> list[str]:
        """A sentence for each reason not to trust these draws; empty if there is none."""
        table = self.summary()
        chains, length = self.draws.shape[:2]
        least, found = _LEAST_ESS_PER_CHAIN * chains, []
        if len(high := table["r_hat"][table["r_hat"] > _LARGEST_RHAT].sort_values(ascending=False)):
            named = listed((f"{name} ({value:.3f})" for name, value in high.items()), 10)
            found.append(f"R-hat exceeds {_LARGEST_RHAT} for {named}: the chains disagree. Raise tune and draws.")
        if len(low := table["ess_bulk"][table["ess_bulk"] < least].sort_values()):
            named = listed((f"{name} ({value:.0f})" for name, value in low.items()), 10)
            found.append(f"The bulk effective sample size (ESS) is below {least} for {named}. Raise draws.")
        if len(unknown := table.index[table["r_hat"].isna()]):
            found.append(f"R-hat and ESS are unknown for {listed(unknown)}: the draws are too few, or never moved.")
        if self.divergences:
            found.append(
                f"{self.divergences} of {chains * length} draws ended in a divergence{self._where_diverging()}, so "
                "part of the posterior may be missed. Raise target_accept, or use tighter priors."
            )
        if (cut := np.mean(self.stats.get("reached_max_treedepth", 0))) > 0.1:
            found.append(f"{cut:.0%} of the draws reached the greatest tree depth: the posterior is badly scaled.")
        return found

    def _where_diverging(self) -> str:
        """The parameters that are most unusual in the divergent draws."""
        table = self.summary()
        scores = ((self.draws[self.stats["diverging"].astype(bool)] - table["mean"].to_numpy()) ** 2).mean(axis=0)
        return f" (furthest from their means there: {listed((scores / table['sd'] ** 2).nlargest(3).index)})"

    def check(self) -> Self:
        """Give a `ConvergenceWarning` that lists the `problems`, if there are any; returns this posterior."""
        if found := self.problems():
            warn(" ".join(found), ConvergenceWarning)
        return self

    def pointwise_log_likelihood(self) -> np.ndarray | None:
        """Each subject's log-likelihood at each draw, shape (chain, draw, subject); None if it is not known."""
        return self.log_likelihood

    def subject_labels(self) -> pd.Index | None:
        """The subjects of `pointwise_log_likelihood`; None if they are only numbered."""
        return None

    def _by_subject(self) -> tuple[np.ndarray, pd.Index]:
        values, labels = self.pointwise_log_likelihood(), self.subject_labels()
        if values is None:
            raise InputError("This posterior does not hold the log-likelihood of each subject.")
        return values, pd.RangeIndex(1, values.shape[2] + 1, name="subject") if labels is None else labels

    def waic(self) -> criteria.Criterion:
        """The widely applicable information criterion, with the subject as the unit that is predicted."""
        return criteria.waic(*self._by_subject())

    def loo(self) -> criteria.Criterion:
        """Leave-one-subject-out cross-validation, by Pareto-smoothed importance sampling."""
        return criteria.loo(*self._by_subject(), self.draws)

    def to_arviz(self, *, log_likelihood: bool = True) -> Any:
        """The draws as ArviZ's ``InferenceData`` (``xarray.DataTree`` from ArviZ 1), a variable for each label.

        Parameters
        ----------
        log_likelihood : bool
            Whether to include each subject's log-likelihood, where it is known.
        """
        # xarray's trees take a slash for a path.
        groups = {"posterior": {name.replace("/", "∕"): self.draws[:, :, k] for k, name in enumerate(self.names)}}
        if self.stats:
            groups["sample_stats"] = self.stats
        if not log_likelihood or self.pointwise_log_likelihood() is None:
            return inference_data(groups, {}, None)
        values, subjects = self._by_subject()
        groups["log_likelihood"] = {"observed": values}
        return inference_data(groups, {"observed": ["subject"]}, {"subject": subjects.to_numpy()})

    def plot_trace(self, parameters: str | Iterable[str] | None = None, *, ax: Any = None) -> Any:
        """Plot each chain's draws in order.

        Parameters
        ----------
        parameters : str or iterable of str, optional
            Labels; by default the (at most) twelve with the smallest effective sample size.
        ax : array of matplotlib.axes.Axes, optional
            One for each parameter.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if parameters is None:
            slowest = self.summary()["ess_bulk"].sort_values(na_position="first").index[:12]
            parameters = [name for name in self.names if name in slowest]
        chosen = [parameters] if isinstance(parameters, str) else list(parameters)
        for name in chosen:
            if name not in self.names:
                raise InputError(f"There is no parameter {name!r}.{suggestion(name, self.names)}")
        grid = panels(len(chosen), ax, size=(3.4, 2.0))
        for panel, name in zip(grid, chosen, strict=True):
            panel.plot(self.draws[:, :, self.names.index(name)].T, linewidth=0.4, alpha=0.8)
            panel.set(title=name, xlabel="Draw")
        return grid[0].figure

    def save(self, path: FilePath) -> None:
        """Write this posterior to a file, which `load` opens in this and every later release.

        Parameters
        ----------
        path : str or path
            Any name; ``.npz`` suits the content. A file of that name is replaced only by a complete one.
        """
        header = {"format": _FORMAT, "version": _VERSION, "kind": self.kind, "names": self.names}
        arrays = {"draws": self.draws}
        arrays |= {f"stats/{name}": values for name, values in self.stats.items()}
        arrays |= {f"extra/{name}": values for name, values in self.arrays.items()}
        if self.log_likelihood is not None:
            arrays["log_likelihood"] = self.log_likelihood
        write_archive(path, {**header, "interrupted": self.interrupted, "metadata": self.metadata}, arrays, self.tables)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a file that `save` wrote. Nothing in it is run as code.

        Parameters
        ----------
        path : str or path
            The file.
        """
        header, arrays, tables = read_archive(path, _FORMAT, _VERSION)
        if cls.kind not in (Posterior.kind, header["kind"]):
            raise InputError(f"{path} holds a result of kind {header['kind']!r}, not {cls.kind!r}.")
        posterior = cls(
            header["names"],
            arrays["draws"],
            under(arrays, "stats/"),
            log_likelihood=arrays.get("log_likelihood"),
            arrays=under(arrays, "extra/"),
            tables=tables,
            metadata=header["metadata"],
            interrupted=header["interrupted"],
        )
        posterior.kind = header["kind"]
        return posterior

    def sections(self) -> Iterable[Section]:
        chains, length = self.draws.shape[:2]
        ending = " (interrupted)" if self.interrupted else ""
        yield f"Posterior from {chains} chain{'s' * (chains != 1)} of {length} draws{ending}\n"
        yield self.summary().round({"ess_bulk": 0, "r_hat": 3})
        yield from (f"Warning: {problem}" for problem in self.problems())
