"""Starting values and typical sizes of a process's parameters, from the data."""

from dataclasses import dataclass

import numpy as np

from lifecourse.errors import InputError
from stpmpy.layouts import Intervals
from stpmpy.model import process_layout, process_vector


@dataclass(frozen=True)
class Sketch:
    """Rough estimates of the data's scale, drift and mortality."""

    centre: np.ndarray
    sd: np.ndarray
    a: np.ndarray
    f1: np.ndarray
    b: np.ndarray
    death_rate: float
    mean_age: float
    age_sd: float
    theta: float

    @property
    def death_age(self) -> float:
        return self.mean_age + self.theta * self.age_sd**2

    def baseline(self, theta: float) -> float:
        """The mu0 that would account for every death, if ages at risk were normal."""
        return self.death_rate * float(np.exp(-theta * self.mean_age - (theta * self.age_sd) ** 2 / 2))

    def process(self, theta: float, shift: float = 0.0) -> np.ndarray:
        """A process with a marked U at the centre of the data, or a faint one `shift` sds from it."""
        share = 0.03 if shift else 0.3
        Q = np.diag(share * self.death_rate / len(self.sd) / self.sd**2 / (1 + shift**2))
        hazard = {"Q": Q, "f": self.centre + shift * self.sd, "mu0": (1 - share) * self.baseline(theta), "theta": theta}
        return process_vector(len(self.sd), {"a": self.a, "f1": self.f1, "b": self.b, **hazard})

    def typical(self, theta: float) -> np.ndarray:
        """A change in each parameter that matters, but does not transform the model."""
        sd, pace = self.sd, (self.b / self.sd) ** 2 / 2
        sizes = {
            "a": np.outer(pace * sd, 1 / sd),
            "f1": sd,
            "Q": self.death_rate / np.outer(sd, sd),
            "f": sd,
            "b": self.b,
            "slope": self.death_rate / sd / 4,
            "mu0": self.baseline(theta),
            "theta": 1 / self.age_sd,
        }
        return process_layout(len(sd)).pack(sizes)


def sketch(rows: Intervals) -> Sketch:
    """Regress changes on levels, and compare the ages at death with the ages at risk."""
    gap, centre = rows.gap, rows.y.mean(axis=0)
    seen = ~np.isnan(rows.y_next) & ((gap > 0) & ~rows.died)[:, None]
    sd, b, drift = rows.y.std(axis=0), np.ones(rows.k), np.zeros((rows.k, rows.k + 1))
    state = np.column_stack([rows.y - centre, np.ones(len(gap))])
    for i, name in enumerate(rows.names):
        root = np.sqrt(gap[seen[:, i]])
        change, design = (rows.y_next[:, i] - rows.y[:, i])[seen[:, i]] / root, state[seen[:, i]] * root[:, None]
        if not change.any():
            raise InputError(f"{name!r} never changes between two visits, so its dynamics cannot be estimated.")
        drift[i] = np.linalg.lstsq(design.T @ design, design.T @ change)[0]
        b[i] = max(np.std(change - design @ drift[i]), 1e-3 * np.abs(change).mean())
        sd[i] = max(sd[i], b[i] * np.sqrt(gap.mean()) / 2)
    a = drift[:, :-1]
    if np.linalg.cond(a * sd / sd[:, None]) > 1e8:
        a = -np.diag((b / sd) ** 2 / 2)
    middle = (rows.t1 + rows.t2) / 2
    mean_age = np.average(middle, weights=gap)
    variance = np.average((middle - mean_age) ** 2 + gap**2 / 12, weights=gap)
    deaths = int(rows.died.sum())
    theta = float((rows.t2[rows.died] - mean_age).sum() / (deaths + 1) / variance)
    f1 = centre - np.linalg.solve(a, drift[:, -1])
    return Sketch(centre, sd, a, f1, b, max(deaths, 0.5) / gap.sum(), float(mean_age), float(np.sqrt(variance)), theta)
