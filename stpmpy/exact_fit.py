"""Maximising the exact likelihood of any of the continuous models."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lifecourse.errors import InputError
from stpmpy.converge import best_maximum
from stpmpy.coordinates import BaselineAtAge, Coordinates, DriftAtCentre, Logarithm, Root, Symmetric, Warp
from stpmpy.likelihood import Likelihood
from stpmpy.model import Model
from stpmpy.newton import Controls, Maximum, maximise
from stpmpy.search import check_start, is_global
from stpmpy.starts import Sketch

Bounds = tuple[np.ndarray, np.ndarray]


def _squares(model: Model) -> list[np.ndarray]:
    """The positions of each distinct Q."""
    found = {int(roles["Q"].min()): roles["Q"].reshape(model.k, model.k) for roles in model.groups if "Q" in roles}
    return list(found.values())


def _is_semidefinite(Q: np.ndarray) -> bool:
    scale = np.sqrt(np.where(np.diag(Q) > 0, np.diag(Q), 1.0))
    return bool(np.linalg.eigvalsh(Q / np.outer(scale, scale)).min() > -1e-9)


def natural_bounds(model: Model, lower: np.ndarray | None, upper: np.ndarray | None) -> Bounds:
    """The caller's bounds, narrowed to where the model has a meaning."""
    size = model.layout.size
    low = np.full(size, -np.inf) if lower is None else lower.copy()
    high = np.full(size, np.inf) if upper is None else upper.copy()
    for at in (model.positions("b", "mu0"), *map(np.diag, _squares(model))):
        low[at] = np.maximum(low[at], 0.0)
    for Q in _squares(model):
        low[Q], high[Q] = np.maximum(low[Q], low[Q].T), np.minimum(high[Q], high[Q].T)
    if "p" in model.layout.index:
        low[-1], high[-1] = np.clip([low[-1], high[-1]], 1e-12, 1 - 1e-12)
    return low, high


@dataclass(frozen=True)
class _Semidefinite:
    """A likelihood without a value where a bounded Q would let the hazard turn negative."""

    likelihood: Likelihood
    squares: Sequence[np.ndarray]

    def terms(self, x: np.ndarray, *, separate: bool = False) -> np.ndarray:
        if all(_is_semidefinite(x[Q]) for Q in self.squares):
            return self.likelihood.terms(x, separate=separate)
        return np.full((1, len(x) + 1), np.nan)


@dataclass(frozen=True)
class ExactFit:
    """A likelihood with its model, bounds and a sketch of its data."""

    likelihood: Likelihood
    model: Model
    sketch: Sketch
    lower: np.ndarray
    upper: np.ndarray

    def typical(self, x: np.ndarray) -> np.ndarray:
        """The size of a change that matters, for each parameter."""
        thetas = [float(x[roles["theta"]]) if "theta" in roles else 0.0 for roles in self.model.groups]
        sizes = self.model.spread(*map(self.sketch.typical, thetas))
        return np.where(sizes > 0, sizes, 0.2)

    def _is_open(self, at: np.ndarray, least: np.ndarray | float = -np.inf) -> bool:
        return bool((self.lower[at] == least).all() and (self.upper[at] == np.inf).all())

    def _is_open_square(self, Q: np.ndarray) -> bool:
        return self._is_open(Q, np.where(np.eye(len(Q)), 0.0, -np.inf))

    def _warps(self, start: np.ndarray) -> list[Warp]:
        model, sketch, k = self.model, self.sketch, self.model.k
        moving = self.lower < self.upper

        def paired(first: str, second: str) -> bool:
            return len(model.positions(first)) == k * len(model.positions(second))

        warps: dict[int, Warp] = {int(at): Logarithm(at) for at in model.positions("b") if moving[at]}
        for roles in model.groups:
            a, f1, f, mu0 = roles["a"].reshape(k, k), roles["f1"].ravel(), roles["f"].ravel(), int(roles["mu0"])
            if paired("a", "f1") and self._is_open(f1) and self._is_open(a) and np.linalg.det(start[a]) != 0:
                warps[f1[0]] = DriftAtCentre(a, f1, sketch.centre)
            if "theta" in roles and moving[roles["theta"]] and moving[mu0]:
                if self._is_open(np.array(mu0), 0.0):
                    warps[mu0] = BaselineAtAge(mu0, int(roles["theta"]), sketch.death_age, sketch.death_rate)
                elif start[mu0] > 0 and self.lower[mu0] >= 0:
                    warps[mu0] = Logarithm(mu0)
            if "Q" in roles:
                Q = roles["Q"].reshape(k, k)
                with_f = paired("Q", "f") and self._is_open(f) and "slope" not in roles
                if self._is_open_square(Q) and (with_f or k > 1):
                    warps[Q[0, 0]] = Root(Q, f if with_f else None, sketch.centre)
                elif k > 1:
                    warps[Q[0, 0]] = Symmetric(Q)
        return list(warps.values())

    def run(self, start: np.ndarray, controls: Controls) -> Maximum | None:
        """Climb from one start."""
        found = self._climb(self.likelihood, start, controls)
        boxed = [Q for Q in _squares(self.model) if len(Q) > 1 and not self._is_open_square(Q)]
        if found is None or all(_is_semidefinite(found.x[Q]) for Q in boxed):
            return found
        # Bounds on the entries of Q do not keep it non-negative definite. Its root does, and may obey them anyway.
        lower, upper = self.lower.copy(), self.upper.copy()
        for Q in boxed:
            lower[Q], upper[Q] = np.where(np.eye(len(Q)), 0.0, -np.inf), np.inf
        found = replace(self, lower=lower, upper=upper).run(start, controls)
        if found is not None and ((self.lower <= found.x) & (found.x <= self.upper)).all():
            return found
        return self._climb(_Semidefinite(self.likelihood, boxed), start, controls)

    def _climb(self, likelihood: Likelihood, start: np.ndarray, controls: Controls) -> Maximum | None:
        start = np.clip(start, self.lower, self.upper)
        lower, upper, typical = self.lower.copy(), self.upper.copy(), self.typical(start)
        lower[self.model.idle] = upper[self.model.idle] = start[self.model.idle]
        warps = self._warps(start)
        if is_global(controls.options):
            warps = [warp for warp in warps if not (isinstance(warp, Logarithm) and lower[warp.at] == 0)]
        roots = [warp for warp in warps if isinstance(warp, Root)]
        for Q in (root.Q for root in roots):
            if (least := np.linalg.eigvalsh(start[Q] / typical[Q]).min()) < 1e-9:
                start[Q] += (1e-3 - least) * np.diag(np.diag(typical[Q]))
        found = maximise(likelihood, Coordinates(start, lower, upper, typical, warps), controls)
        for root in roots:
            if found is not None and found.converged:
                found = self._mark_singular(found, root)
        return found

    def _mark_singular(self, found: Maximum, root: Root) -> Maximum:
        """A singular Q is an ordinary point for its root, but lies on a boundary, where f is not determined."""
        Q, x = root.Q, found.x.copy()
        f = next(roles["f"].ravel() for roles in self.model.groups if roles["Q"].min() == Q.min())
        sd = self.sketch.sd
        values, vectors = np.linalg.eigh(x[Q] * np.outer(sd, sd) / self.sketch.death_rate)
        offsets = vectors.T @ ((x[f] - self.sketch.centre) / sd)
        if (values * (1 + offsets**2)).min() > 1e-7:
            return found
        bounded, undetermined, covariance = found.bounded.copy(), found.undetermined.copy(), found.covariance.copy()
        bounded[Q], undetermined[Q], undetermined[f] = True, False, self.lower[f] < self.upper[f]
        lacking = bounded | undetermined
        covariance[lacking] = covariance[:, lacking] = np.nan
        if len(Q) == 1:
            x[Q], x[f] = 0.0, self.sketch.centre
        return replace(found, x=x, covariance=covariance, bounded=bounded, undetermined=undetermined)

    def from_data(self, given: np.ndarray, sketches: Sequence[Sketch], shift: float = 0.0) -> np.ndarray:
        """Starting values from a sketch of everyone, or of each group. `given` may hold theta."""
        processes = []
        for number, roles in enumerate(self.model.groups):
            sketch, theta = sketches[number % len(sketches)], 0.0
            if (at := roles.get("theta")) is not None:
                theta = float(
                    np.clip(sketch.theta if np.isnan(given[at]) else given[at], self.lower[at], self.upper[at])
                )
            processes.append(sketch.process(theta, shift))
        start = self.model.spread(*processes)
        # Beside a quadratic term, a slope of 0 is a stationary point.
        if len(self.model.positions("Q")):
            start[self.model.positions("slope")] = 0.1 * self.typical(start)[self.model.positions("slope")]
        if "p" in self.model.layout.index:
            start[-1] = 0.5
        return start

    def solve(self, given: np.ndarray, controls: Controls, splits: Sequence[Sequence[Sketch]] = ()) -> Maximum:
        """The maximum, from the caller's starts (NaN where there is none) and then from the data's.

        `splits` are ways to divide the people between two groups, all of which are tried.
        """
        given, labels = given.copy(), self.model.layout.labels
        for Q in _squares(self.model):
            given[Q] = (given[Q] + given[Q].T) / 2
            if not np.isnan(given[Q]).any() and not _is_semidefinite(given[Q]):
                raise InputError(f"The start of Q must be non-negative definite, but is {given[Q].tolist()}.")
        check_start(given, self.lower, self.upper, labels)
        for at in self.model.positions("b"):
            if given[at] == 0 or self.upper[at] == 0:
                raise InputError(f"{labels[at]} must be positive, not 0.")
        sketches = splits or [[self.sketch]]
        kept = np.where(self.model.idle, given, np.nan)

        def starts() -> Iterator[np.ndarray]:
            for held, split, shift in (
                *((given, split, 0.0) for split in sketches),
                *((kept, sketches[0], shift) for shift in (0.0, -2.0, 2.0)),
            ):
                start = np.where(np.isnan(held), self.from_data(held, split, shift), held)
                yield np.clip(start, self.lower, self.upper)

        curvatures = [at for Q in _squares(self.model) for at in np.diag(Q)]
        return best_maximum(self.run, starts(), controls, curvatures, len(sketches))
