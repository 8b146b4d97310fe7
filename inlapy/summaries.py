"""R-INLA's tables, from mixtures and densities."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from inlapy.engine.approximation import Marginals
from inlapy.engine.mixtures import Function, Mixtures, symmetric_divergence
from inlapy.marginal import Density
from lifecourse.expressions.nodes import number_text

_TABLE_LEVELS = special.ndtr(np.linspace(-5.5, 5.5, 75))


@dataclass(frozen=True)
class Transform:
    """An increasing function, the log of its slope, and the moments that it gives to the components of a mixture."""

    apply: Function
    log_slope: Function
    moments: Callable[[Mixtures], tuple[np.ndarray, np.ndarray]]


IDENTITY = Transform(np.asarray, np.zeros_like, lambda part: (part.means, part.sds**2))
EXP = Transform(np.exp, np.asarray, lambda part: part.exp_moments())
EXPIT = Transform(
    special.expit,
    lambda x: special.log_expit(x) + special.log_expit(-x),
    lambda part: part.transformed_moments(special.expit),
)
INVERSE_LINKS = {"gaussian": IDENTITY, "poisson": EXP, "coxph": EXP, "binomial": EXPIT}


def quantile_labels(levels: Sequence[float] | np.ndarray, ending: str = "quant") -> list[str]:
    """``0.025quant`` and the like."""
    return [number_text(float(level)) + ending for level in levels]


def summary_table(marginals: Marginals, levels: np.ndarray, transform: Transform | None = None) -> pd.DataFrame:
    """A row for each target; with a transform, of that function of it and without ``kld``."""
    parts, through = [], transform or IDENTITY
    for part, gaussian in zip(marginals.reported.chunks(), marginals.gaussian.chunks(), strict=True):
        grid, density = part.scan()
        with np.errstate(over="ignore", invalid="ignore"):
            columns = [*part.mix(*through.moments(part)), *through.apply(part.quantiles(levels)).T]
        columns.append(through.apply(part.modes(grid, density, through.log_slope)))
        if transform is None:
            same = marginals.gaussian is marginals.reported
            columns.append(symmetric_divergence(grid, density, density if same else gaussian.pdf_on(grid)))
        parts.append(np.column_stack(columns))
    names = ["mean", "sd", *quantile_labels(levels), "mode", *(["kld"] if transform is None else [])]
    return pd.DataFrame(np.concatenate(parts), columns=names)


def density_table(mixtures: Mixtures, target: int, transform: Transform = IDENTITY) -> pd.DataFrame:
    """One marginal, at quantiles so that a narrow peak gets its share of the points."""
    x = np.unique(mixtures.take(np.array([target])).quantiles(_TABLE_LEVELS))
    y = mixtures.take(np.full(len(x), target)).pdf(x)
    return pd.DataFrame({"x": transform.apply(x), "y": y * np.exp(-transform.log_slope(x))})


class MarginalTables(Mapping[str, pd.DataFrame]):
    """A read-only dict of marginals, each computed when it is asked for."""

    def __init__(self, mixtures: Mixtures, targets: Mapping[str, int], family: str = "gaussian") -> None:
        self._mixtures, self._targets, self._family = mixtures, targets, family

    def __getitem__(self, name: str) -> pd.DataFrame:
        return density_table(self._mixtures, self._targets[name], INVERSE_LINKS[self._family])

    def __contains__(self, name: object) -> bool:
        return name in self._targets

    def __iter__(self) -> Iterator[str]:
        return iter(self._targets)

    def __len__(self) -> int:
        return len(self._targets)

    def __repr__(self) -> str:
        return f"<{len(self)} marginals: {next(iter(self), '')}, ...>"


def power_summary(log_marginal: pd.DataFrame, levels: np.ndarray, power: float | None) -> list[float]:
    """Mean, sd, quantiles and mode of a power of a precision; of the log precision if `power` is None."""
    density = Density(log_marginal)
    if power is None:
        return [*density.moments(density.x), *density.quantile(levels), density.mode()]
    quantiles = density.quantile(levels if power > 0 else 1 - levels)
    mode = density.mode(power * density.x)
    return [*density.moments(np.exp(power * density.x)), *np.exp(power * quantiles), np.exp(power * mode)]
