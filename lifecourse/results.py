"""Result objects that read like R's lists."""

import html
from collections.abc import Iterable, Iterator, Mapping
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.errors import InputError, listed, suggestion

Section: TypeAlias = str | pd.DataFrame | pd.Series


class Result:
    """Fields reached as ``x.name`` or ``x["name"]``, where R's dots may stand for underscores.

    Subclasses may be dataclasses (with ``repr=False, eq=False``). They override `sections` to say how they print.

    Parameters
    ----------
    **fields
        The fields, by name.
    """

    def __init__(self, **fields: Any) -> None:
        vars(self).update(fields)

    def keys(self) -> list[str]:
        """The names of the stored fields, like R's ``names(x)``."""
        return [name for name in vars(self) if not name.startswith("_")]

    def __getattr__(self, name: str) -> Any:
        hint = "" if name.startswith("_") else suggestion(name, self.keys())
        raise AttributeError(f"{type(self).__name__} has no field {name!r}.{hint}")

    def __getitem__(self, name: Any) -> Any:
        try:
            return getattr(self, str(name).replace(".", "_"))
        except AttributeError as error:
            raise KeyError(str(error)) from None

    def __contains__(self, name: object) -> bool:
        return hasattr(self, str(name).replace(".", "_"))

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def sections(self) -> Iterable[Section]:
        """The lines of text and the tables that make up the printed form."""
        for name in self.keys():
            value = getattr(self, name)
            if isinstance(value, pd.DataFrame | pd.Series):
                yield f"{name}:"
                yield value
            else:
                yield f"{name}: {value}"

    def __repr__(self) -> str:
        return "\n".join(
            part if isinstance(part, str) else part.to_string(float_format=_number, max_rows=_MOST_ROWS) + "\n"
            for part in self.sections()
        ).rstrip()

    def _repr_html_(self) -> str:
        return "\n".join(
            f'<p style="white-space: pre-wrap">{html.escape(part.strip())}</p>'
            if isinstance(part, str)
            else pd.DataFrame(part).to_html(float_format=_number, max_rows=_MOST_ROWS, border=0)
            for part in self.sections()
        )


_MOST_ROWS = 200


def _number(value: float) -> str:
    return f"{value:.5g}"


def normal_quantile(level: float, argument: str = "cl") -> float:
    """The multiple of a standard error that gives a two-sided interval at this level."""
    if not isinstance(level, int | float | np.number) or not 0 < level < 1:
        raise InputError(f"{argument} must be a confidence level between 0 and 1, not {level!r}.")
    return NormalDist().inv_cdf((1 + float(level)) / 2)


def estimates_table(
    parameters: Iterable[str],
    estimate: ArrayLike,
    se: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    truth: Mapping[str, float] | pd.Series | None = None,
) -> pd.DataFrame:
    """Estimates in the layout that `lifecourse.run_study` collects.

    Parameters
    ----------
    parameters : iterable of str
        The labels.
    estimate, se : array_like
        A value for each label.
    lower, upper : array_like, optional
        95% limits; normal ones by default.
    truth : mapping, optional
        True values by label. Labels that it lacks get NaN.

    Returns
    -------
    pandas.DataFrame
        Columns ``parameter, estimate, se, lower, upper``, and ``truth`` if given.
    """
    table = pd.DataFrame(
        {"parameter": list(parameters), "estimate": np.asarray(estimate, float), "se": np.asarray(se, float)}
    )
    margin = normal_quantile(0.95) * table["se"]
    table["lower"] = table["estimate"] - margin if lower is None else np.asarray(lower, float)
    table["upper"] = table["estimate"] + margin if upper is None else np.asarray(upper, float)
    if truth is not None:
        values, labels = dict(truth), set(table["parameter"])
        if unknown := [name for name in values if name not in labels]:
            raise InputError(
                f"truth names no parameter of this fit: {listed(unknown)}.{suggestion(unknown[0], labels)}"
            )
        table["truth"] = [float(values.get(name, np.nan)) for name in table["parameter"]]
    return table
