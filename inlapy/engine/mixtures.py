"""Marginals of many targets at once, each a mixture over the integration points. Arrays are (target, point)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np
from scipy import special

LARGEST_SKEWNESS = 0.988
_ROOT_2PI = np.sqrt(2 * np.pi)
_CHUNK_CELLS = 200_000
_SCAN = np.linspace(-6, 6, 25)

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Mixtures(ABC):
    """Components with known `means` and `sds`, mixed with `weights`."""

    weights: np.ndarray
    means: np.ndarray
    sds: np.ndarray

    _SHARED: ClassVar[tuple[str, ...]] = ("weights",)

    @abstractmethod
    def component_pdf(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def component_cdf(self, x: np.ndarray) -> np.ndarray: ...

    def __len__(self) -> int:
        return len(self.means)

    def take(self, targets: np.ndarray | slice) -> Self:
        own = {field.name: getattr(self, field.name) for field in fields(self) if field.name not in self._SHARED}
        return replace(self, **{name: values[targets] for name, values in own.items() if values is not None})

    def chunks(self, copies: int = 1) -> Iterator[Self]:
        """Runs of targets that are small enough to stay in the processor's cache."""
        step = max(1, _CHUNK_CELLS // (copies * len(self.weights)))
        for start in range(0, max(len(self), 1), step):
            yield self.take(slice(start, start + step))

    def pdf(self, x: np.ndarray) -> np.ndarray:
        """At one value for each target."""
        return self.component_pdf(x[:, None]) @ self.weights

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Mean and standard deviation."""
        return self.mix(self.means, self.sds**2)

    def mix(self, means: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and standard deviation of a mixture whose components have these moments."""
        mean = means @ self.weights
        return mean, np.sqrt((variances + (means - mean[:, None]) ** 2) @ self.weights)

    def transformed_moments(self, function: Function) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance of `function` of each component, by the trapezium rule."""
        centre = function(self.means)
        sums = np.zeros((3, *self.means.shape))
        for z in np.linspace(-8, 8, 65 if self.sds.max(initial=0) < 2 else 257):
            x = self.means + z * self.sds
            mass, away = self.component_pdf(x), function(x) - centre
            sums += mass, mass * away, mass * away * away
        return centre + sums[1] / sums[0], np.maximum(sums[2] / sums[0] - (sums[1] / sums[0]) ** 2, 0.0)

    def exp_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance of the exponential of each component."""
        return self.transformed_moments(np.exp)

    def quantiles(self, probabilities: Sequence[float] | np.ndarray) -> np.ndarray:
        """A row for each target."""
        levels = np.asarray(probabilities, float)
        parts = [
            part.take(np.repeat(np.arange(len(part)), len(levels)))._invert(np.tile(levels, len(part)))
            for part in self.chunks(max(len(levels), 1))
        ]
        return np.concatenate(parts).reshape(len(self), len(levels))

    def _invert(self, levels: np.ndarray) -> np.ndarray:
        """Newton steps on the probit scale, where a normal cdf is a line, inside a shrinking bracket."""
        mean, sd = self.moments()
        wanted = special.ndtri(levels)
        x = mean + sd * wanted
        low, high = (self.means - 12 * self.sds).min(axis=1), (self.means + 12 * self.sds).max(axis=1)
        active = np.flatnonzero(np.isfinite(wanted))
        for turn in range(100):
            if not len(active):
                break
            part, at = self.take(active), x[active]
            reached = special.ndtri(np.clip(part.component_cdf(at[:, None]) @ self.weights, 0, 1))
            miss = wanted[active] - reached
            low[active], high[active] = np.where(miss > 0, at, low[active]), np.where(miss > 0, high[active], at)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                moved = at + miss * np.exp(-(reached**2) / 2) / (_ROOT_2PI * part.pdf(at))
            # Between separate components Newton steps can cycle, so in the end every other step bisects.
            inside = (moved >= low[active]) & (moved <= high[active]) & (turn < 8 or turn % 2 == 0)
            x[active] = np.where(inside, moved, (low[active] + high[active]) / 2)
            # A small step can still cross a narrow component.
            settled = (np.abs(miss) < 1e-7) | (np.abs(moved - at) < 0.01 * part.sds.min(axis=1))
            active = active[~(inside & settled & (np.abs(miss) < 5e-3))]
        return x

    def scan(self) -> tuple[np.ndarray, np.ndarray]:
        """A coarse grid across each target, and the density on it."""
        mean, sd = self.moments()
        grid = mean[:, None] + sd[:, None] * _SCAN
        return grid, self.pdf_on(grid)

    def pdf_on(self, grid: np.ndarray) -> np.ndarray:
        return np.stack([self.pdf(column) for column in grid.T], axis=1)

    def modes(self, grid: np.ndarray, density: np.ndarray, log_slope: Function = np.zeros_like) -> np.ndarray:
        """Refine the highest point of a `scan`. `log_slope` is that of a transformation whose mode is wanted."""

        def height(x: np.ndarray, values: np.ndarray) -> np.ndarray:
            return np.log(np.maximum(values, 1e-300)) - log_slope(x)

        best = grid[np.arange(len(grid)), height(grid, density).argmax(axis=1)]
        reach = (grid[:, 1] - grid[:, 0]) / 2
        for _ in range(3):
            left, middle, right = (height(x, self.pdf(x)) for x in (best - reach, best, best + reach))
            bend = np.maximum(2 * middle - left - right, 1e-12)
            best = best + reach * np.clip((right - left) / (2 * bend), -1.5, 1.5)
            reach = reach / 3
        return best


@dataclass(frozen=True, eq=False)
class SkewNormals(Mixtures):
    """Skew-normal components. Where `log_exp_moments` is not NaN, it replaces their own E exp(t) and E exp(2t)."""

    locations: np.ndarray
    scales: np.ndarray
    shapes: np.ndarray
    log_exp_moments: np.ndarray | None = None

    @classmethod
    def matching(cls, weights: np.ndarray, means: np.ndarray, sds: np.ndarray, skewness: np.ndarray) -> Self:
        """The components with these moments, as far as the family's skewness reaches."""
        lean = np.cbrt(2 * np.clip(skewness, -LARGEST_SKEWNESS, LARGEST_SKEWNESS) / (4 - np.pi))
        delta = np.sqrt(np.pi / 2) * lean / np.sqrt(1 + lean**2)
        return cls(weights, means, sds, means - sds * lean, sds * np.sqrt(1 + lean**2), delta / np.sqrt(1 - delta**2))

    def component_pdf(self, x: np.ndarray) -> np.ndarray:
        z = (x - self.locations) / self.scales
        normal = np.exp(-0.5 * z * z) / (_ROOT_2PI * self.scales)
        return 2 * normal * special.ndtr(self.shapes * z) if self.shapes.any() else normal

    def component_cdf(self, x: np.ndarray) -> np.ndarray:
        z = (x - self.locations) / self.scales
        return special.ndtr(z) - 2 * special.owens_t(z, self.shapes) if self.shapes.any() else special.ndtr(z)

    def exp_moments(self) -> tuple[np.ndarray, np.ndarray]:
        tilt = self.scales * self.shapes / np.sqrt(1 + self.shapes**2)
        once, twice = (np.log(2) + special.log_ndtr(power * tilt) for power in (1, 2))
        log_mean, log_ratio = self.locations + self.scales**2 / 2 + once, self.scales**2 + twice - 2 * once
        if self.log_exp_moments is not None:
            first, second = self.log_exp_moments[..., 0], self.log_exp_moments[..., 1]
            log_mean, log_ratio = np.where(np.isnan(first), [log_mean, log_ratio], [first, second - 2 * first])
        with np.errstate(over="ignore"):
            return np.exp(log_mean), np.exp(2 * log_mean + log_ratio) * -np.expm1(-np.maximum(log_ratio, 0.0))


@dataclass(frozen=True, eq=False)
class Tabulated(Mixtures):
    """Components that are rows `tables` of `densities` and `cumulative`, on even grids from `starts` by `steps`."""

    starts: np.ndarray
    steps: np.ndarray
    tables: np.ndarray
    densities: np.ndarray
    cumulative: np.ndarray

    _SHARED = ("weights", "densities", "cumulative")

    def _locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        place = (x - self.starts) / self.steps
        cell = np.clip(place, 0, self.densities.shape[1] - 2).astype(int)
        return cell, place - cell, self.densities[self.tables, cell], self.densities[self.tables, cell + 1]

    def component_pdf(self, x: np.ndarray) -> np.ndarray:
        _, part, left, right = self._locate(x)
        return np.where((part >= 0) & (part <= 1), (left + part * (right - left)) / self.steps, 0.0)

    def component_cdf(self, x: np.ndarray) -> np.ndarray:
        cell, part, left, right = self._locate(x)
        part = np.clip(part, 0, 1)
        return self.cumulative[self.tables, cell] + part * (left + part * (right - left) / 2)


def symmetric_divergence(grid: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The mean of the two Kullback-Leibler divergences between densities on an even grid."""
    floor = 1e-12 * np.maximum(first, second).max(axis=1, keepdims=True)
    ratio = np.log(np.maximum(first, floor) / np.maximum(second, floor))
    return ((first - second) * ratio).sum(axis=1) * (grid[:, 1] - grid[:, 0]) / 2
