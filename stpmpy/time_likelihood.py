"""The likelihood of the time-dependent model, and its maximum."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from stpmpy.converge import best_maximum
from stpmpy.coordinates import Coordinates, Logarithm
from stpmpy.formulas import CONSTANT_FORMULAS, Formulas, parameters_of
from stpmpy.layouts import Intervals
from stpmpy.model import process_layout
from stpmpy.newton import Controls, Maximum, maximise
from stpmpy.starts import Sketch

_SURVIVAL_FLOOR = 1e-5


class TimeLikelihood:
    """Coefficients are taken at t1. With `exact_deaths` a death is at t2, and otherwise somewhere before it."""

    def __init__(self, rows: Intervals, formulas: Formulas, exact_deaths: bool = False) -> None:
        self.formulas, self._exact_deaths = formulas, exact_deaths
        self.t, self._gap, self._y, self._dead = rows.t1, rows.gap, rows.y[:, 0], np.flatnonzero(rows.died)
        self._alive, self._unseen = ~rows.died, np.flatnonzero(np.isnan(rows.y_next[:, 0]) | (rows.gap == 0))
        self._change = np.nan_to_num(rows.y_next[:, 0] - self._y)

    def _pieces(self, x: np.ndarray) -> tuple[dict[str, float], list[np.ndarray], np.ndarray, np.ndarray]:
        """The parameters by name, the six coefficients, each row's integrated hazard and its residual."""
        values = dict(zip(self.formulas.parameters, x, strict=True))
        a, f1, Q, f, _, mu0 = coefficients = self.formulas.values(self.t, values)
        cumulative = (mu0 + (self._y - f) ** 2 * Q) * self._gap
        return values, coefficients, cumulative, self._change - a * (self._y - f1) * self._gap

    def _log_density(self, residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
        terms = -(np.log(2 * np.pi * variance) + residual**2 / variance) / 2
        terms[self._unseen] = 0.0
        return terms

    def value_as_r(self, x: np.ndarray) -> float:
        """With b as a variance and a floor under survival. As in R, a survivor without hazard gives NaN."""
        _, coefficients, cumulative, residual = self._pieces(x)
        if np.exp(-cumulative.min(where=self._alive, initial=1.0)) >= 1:
            return np.nan
        terms = np.maximum(-cumulative, np.log(_SURVIVAL_FLOOR))
        terms[self._dead] = np.log(1 - np.exp(terms[self._dead]))
        return float((terms + self._log_density(residual, coefficients[4] * self._gap)).sum())

    def terms(self, x: np.ndarray, *, separate: bool = False) -> np.ndarray:
        values, (a, f1, Q, f, b, mu0), cumulative, residual = self._pieces(x)
        gap, dead, variance = self._gap, self._dead, b**2 * self._gap
        survival, by_hazard = -cumulative, -gap
        if self._exact_deaths:
            hazard = (mu0 + (self._y - f) ** 2 * Q)[dead]
            survival[dead] += np.log(hazard)
            by_hazard[dead] += 1 / hazard
        else:
            survival[dead] = np.log(-np.expm1(-cumulative[dead]))
            by_hazard[dead] = gap[dead] / np.expm1(cumulative[dead])
        by_drift, by_b = residual / b**2, (residual**2 / variance - 1) / b
        by_drift[self._unseen] = by_b[self._unseen] = 0.0
        offset = self._y - f
        pulls = (
            by_drift * (self._y - f1),
            -a * by_drift,
            by_hazard * offset**2,
            -2 * Q * offset * by_hazard,
            by_b,
            by_hazard,
        )
        terms = np.zeros((len(x) + 1, len(gap)))
        terms[0] = survival + self._log_density(residual, variance)
        for slot, pull in zip(self.formulas.nodes, pulls, strict=True):
            for name, slope in self.formulas.slopes(slot, self.t, values).items():
                terms[1 + self.formulas.parameters.index(name)] += pull * slope
        return terms.T if separate else terms.sum(axis=1)[None]


def _by_slot(process: np.ndarray) -> dict[str, float]:
    return {slot: process[process_layout(1).index[name]].item() for slot, name in CONSTANT_FORMULAS.items()}


def _matched(
    formulas: Formulas, slot: str, t: np.ndarray, target: float, size: float, held: Mapping[str, float]
) -> dict:
    """Values for a formula's other parameters that bring it close to a constant."""
    from scipy.optimize import least_squares

    names = [name for name in parameters_of(formulas.nodes[slot]) if name not in held]
    if (multiplier := formulas.multiplier(slot)) in names:
        return dict.fromkeys(names, 0.0) | {multiplier: target}

    def misfit(x: np.ndarray) -> np.ndarray:
        value = formulas.value(slot, t, {**held, **dict(zip(names, x, strict=True))})
        return np.broadcast_to((value - target) / size, t.shape)

    best, cost = np.ones(len(names)), np.inf
    for guess in (0.0, 1.0, 0.01, -1.0):
        if names and cost > 1e-8 and np.isfinite(misfit(start := np.full(len(names), guess))).all():
            found = least_squares(misfit, start, x_scale="jac")
            best, cost = (found.x, found.cost) if found.cost < cost else (best, cost)
    return dict(zip(names, best, strict=True))


@dataclass(frozen=True)
class TimeFit:
    """A likelihood with its bounds and a sketch of its data."""

    likelihood: TimeLikelihood
    sketch: Sketch
    lower: np.ndarray
    upper: np.ndarray

    @property
    def _ages(self) -> np.ndarray:
        return np.quantile(self.likelihood.t, np.linspace(0.02, 0.98, 25))

    def from_data(self, shift: float = 0.0) -> np.ndarray:
        """Parameters that make each formula resemble a constant taken from the data."""
        formulas, values = self.likelihood.formulas, dict[str, float]()
        targets, sizes = _by_slot(self.sketch.process(0.0, shift)), _by_slot(self.sketch.typical(0.0))
        with np.errstate(all="ignore"):
            for slot in formulas.nodes:
                values |= _matched(formulas, slot, self._ages, targets[slot], sizes[slot], values)
        return np.array([values[name] for name in formulas.parameters])

    def _typical(self, x: np.ndarray) -> np.ndarray:
        """For each parameter, the change that moves some coefficient by a typical amount."""
        formulas, ages = self.likelihood.formulas, self._ages
        values, reach = dict(zip(formulas.parameters, x, strict=True)), dict.fromkeys(formulas.parameters, 0.0)
        with np.errstate(all="ignore"):
            for slot, size in _by_slot(self.sketch.typical(0.0)).items():
                level = np.abs(formulas.value(slot, ages, values)).mean()
                # Within an exponential, a change counts against the formula's own level.
                relative = level > 0 and formulas.multiplier(slot) is not None
                for name, slope in formulas.slopes(slot, ages, values).items():
                    scale = level if relative and name != formulas.multiplier(slot) else size
                    reach[name] = np.fmax(reach[name], np.abs(slope).mean() / scale)
        return np.array(
            [1 / pull if 0 < pull < np.inf else max(abs(values[name]), 0.01) for name, pull in reach.items()]
        )

    def run(self, start: np.ndarray, controls: Controls) -> Maximum | None:
        start = np.clip(start, self.lower, self.upper)
        positive = [at for at in exponential_factors(self.likelihood.formulas) if start[at] > 0]
        warps = [Logarithm(at) for at in positive if 0 <= self.lower[at] < self.upper[at]]
        return maximise(
            self.likelihood, Coordinates(start, self.lower, self.upper, self._typical(start), warps), controls
        )

    def solve(self, given: np.ndarray, controls: Controls) -> Maximum:
        """The maximum, from the caller's starts (NaN where there is none) and then from the data's."""

        def starts() -> Iterator[np.ndarray]:
            yield np.where(np.isnan(given), self.from_data(), given) if np.isnan(given).any() else given
            yield from map(self.from_data, (0.0, -2.0, 2.0))

        formulas = self.likelihood.formulas
        curvatures = [at for at, name in enumerate(formulas.parameters) if name == formulas.multiplier("Qt")]
        return best_maximum(self.run, starts(), controls, curvatures)


def exponential_factors(formulas: Formulas) -> list[int]:
    """The positions of the hazard's parameters that multiply an exponential with parameters of its own."""
    names = {formulas.multiplier(slot) for slot in ("Qt", "mu0t") if len(parameters_of(formulas.nodes[slot])) > 1}
    return [at for at, name in enumerate(formulas.parameters) if name in names]
