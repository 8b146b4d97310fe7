"""The objects that extractors return."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, suggestion
from lifecourse.results import Result, Section
from msmpy.arguments import state_indices


class Summary(NamedTuple):
    """An estimate, with its standard error and limits if it has any."""

    estimate: np.ndarray
    se: np.ndarray | None = None
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None

    def part(self, index: Any) -> "Summary":
        return Summary(self.estimate[index], *(None if values is None else values[index] for values in self[1:]))

    def table(self, index: Any, columns: Sequence[str | None]) -> pd.DataFrame:
        """A column for each of the four that exists and has a name."""
        named = zip(columns, self, strict=True)
        return pd.DataFrame({name: values for name, values in named if name and values is not None}, index)


def with_limits(estimate: Any, lower: Any, upper: Any, digits: int = 4) -> np.ndarray:
    """Text such as ``0.13 (0.11, 0.15)``; the estimate alone where its limits are missing or have no width."""
    ends = (np.full(np.shape(estimate), np.nan) if end is None else end for end in (lower, upper))
    texts = [
        f"{value:.{digits}g} ({low:.{digits}g}, {high:.{digits}g})" if low < high else f"{value:.{digits}g}"
        for value, low, high in zip(np.ravel(estimate), *map(np.ravel, ends), strict=True)
    ]
    return np.reshape(np.array(texts, object), np.shape(estimate))


class Estimates(Result):
    """A matrix of estimates with their limits: R's ``msm.est``.

    ``x[i, j]`` picks entries by their numbers from 1, or by their labels.

    Attributes
    ----------
    estimates : DataFrame
    SE, L, U : DataFrame or None
        None if the fit has no standard errors.

    Examples
    --------
    >>> import msmpy
    >>> Q = [[0, 1, 1], [0, 0, 1], [0, 0, 0]]
    >>> fit = msmpy.msm("state ~ time", "ptnum", msmpy.datasets.bos3(), Q, exacttimes=True)
    >>> list(fit.qmatrix()[1, 2].index)
    ['estimate', 'SE', 'lower', 'upper']
    """

    def __init__(self, summary: Summary, index: Any, columns: Any, **others: Any) -> None:
        frames = [None if values is None else pd.DataFrame(values, index, columns) for values in summary]
        super().__init__(**dict(zip(("estimates", "SE", "L", "U"), frames, strict=True)), **others)

    def _layers(self) -> dict[str, pd.DataFrame]:
        layers = {"estimate": self.estimates, "SE": self.SE, "lower": self.L, "upper": self.U}
        return {name: frame for name, frame in layers.items() if frame is not None}

    def __getitem__(self, name: Any) -> Any:
        if isinstance(name, str):
            return super().__getitem__(name)
        if not isinstance(name, tuple) or len(name) != 2:
            raise InputError("Two dimensions must be supplied, as in x[1, 2], or the name of a field.")
        rows, columns = (_positions(key, axis) for key, axis in zip(name, self.estimates.axes, strict=True))
        picked = {label: frame.iloc[rows, columns] for label, frame in self._layers().items()}
        if np.ndim(rows) and np.ndim(columns):
            return pd.DataFrame({label: frame.stack() for label, frame in picked.items()})
        return pd.DataFrame(picked) if np.ndim(rows) or np.ndim(columns) else pd.Series(picked)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if self.L is not None:
            raise TypeError("This holds estimates and their limits; take .estimates, .SE, .L or .U.")
        return np.array(self.estimates, dtype=dtype, copy=copy)

    def sections(self, digits: int = 4) -> Iterable[Section]:
        yield pd.DataFrame(with_limits(self.estimates, self.L, self.U, digits), *self.estimates.axes)


def _positions(key: Any, labels: pd.Index) -> Any:
    if isinstance(key, slice):
        if key != slice(None):
            raise InputError("States count from 1, so give a list of them, or a bare colon for all, not a range.")
        return np.arange(len(labels))
    numbers = [labels.get_loc(item) + 1 if isinstance(item, str) else item for item in np.ravel(key).tolist()]
    found = state_indices("An index", numbers, len(labels))
    return found if np.ndim(key) else int(found[0])


class BareEstimates(pd.DataFrame):
    """A matrix that R wraps in a list of one, so that it answers to ``estimates`` too."""

    @property
    def estimates(self) -> pd.DataFrame:
        return pd.DataFrame(self)

    def __getitem__(self, key: Any) -> Any:
        return self.estimates if isinstance(key, str) and key == "estimates" else super().__getitem__(key)


class Named(dict[str, Any]):
    """A dict whose entries are attributes too, as ``x$name`` is in R."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"There is no entry {name!r}.{suggestion(name, self.keys())}")
        return self[name]


class LogLik(float):
    """A log-likelihood, with `df` the number of parameters that were optimised."""

    df: int


def by_state(summary: Summary, states: np.ndarray, labels: Any, name: str, cl: float) -> pd.Series | pd.DataFrame:
    """R's ``msm.estbystate``: a vector, or rows for it and its limits. It remembers the states' numbers for `tidy`."""
    result: pd.Series | pd.DataFrame
    if summary.lower is None:
        result = pd.Series(summary.estimate, labels)
    else:
        rows = [name, *(f"{50 + 50 * side * cl:.7g}%" for side in (-1, 1))]
        result = pd.DataFrame([summary.estimate, summary.lower, summary.upper], rows, labels)
    result.attrs["states"] = dict(zip(labels, (states + 1).tolist(), strict=True))
    return result
