"""Simulation with R's approximations, drawing random numbers in R's order."""

import copy
import math

import numpy as np

from lifecourse.compiled import kernel
from lifecourse.errors import InputError
from lifecourse.random import RStream, norm_rand, unif_rand
from stpmpy.formulas import Coefficients
from stpmpy.quadrature import integrate
from stpmpy.schedule import Schedule, Simulated, from_matrix


@kernel
def _uniform(state: np.ndarray, low: float, high: float) -> float:
    return low if low == high else low + (high - low) * unif_rand(state)


@kernel
def _normal(state: np.ndarray, mean: float, sd: float) -> float:
    return mean if sd == 0.0 else mean + sd * norm_rand(state)


@kernel
def _discrete_rows(
    state: np.ndarray,
    plan: tuple[int, tuple[float, float], float, float, int],
    level: np.ndarray,
    sd: np.ndarray,
    move: np.ndarray,
    risk: np.ndarray,
    theta: float,
    out: np.ndarray,
) -> int:
    people, entry, step, end, most_rows = plan
    k, used = len(level), 0
    z = np.ones(k + 1)
    for person in range(people):
        t = _uniform(state, entry[0], entry[1])
        for i in range(k):
            z[i] = _normal(state, level[i], sd[i])
        for _ in range(most_rows):
            row, hazard = out[used], 0.0
            used += 1
            for i in range(k + 1):
                for j in range(k + 1):
                    hazard += z[i] * risk[i, j] * z[j]
            died = not math.exp(-step * hazard * math.exp(theta * t)) > unif_rand(state)
            row[0], row[1], row[2], row[3] = person, died, t, t + (_uniform(state, 0.0, step) if died else step)
            for i in range(k):
                mean = 0.0
                for j in range(k + 1):
                    mean += move[i, j] * z[j]
                row[4 + 2 * i], row[5 + 2 * i] = z[i], np.nan if died else _normal(state, mean, sd[i])
            t = row[3]
            if died or t + step > end + step:
                break
            for i in range(k):
                z[i] = row[5 + 2 * i]
    return used


def _room(plan: Schedule) -> np.ndarray:
    return np.empty((plan.people * plan.most_rows, 4 + 2 * len(plan.level)))


def discrete(stream: RStream, plan: Schedule, move: np.ndarray, risk: np.ndarray, theta: float) -> Simulated:
    """With z = (y, 1), the next mean is `move` z and the hazard is exp(theta t) z' `risk` z."""
    out, design = _room(plan), (plan.people, plan.entry, plan.step, plan.end, plan.most_rows)
    return from_matrix(out[: _discrete_rows(stream.state, design, plan.level, plan.spread, move, risk, theta, out)])


def continuous(
    stream: RStream, plan: Schedule, processes: list[np.ndarray], steps: float, p: float | None = None
) -> tuple[Simulated, np.ndarray]:
    """Rows, and each person's group: the second process with probability `p`."""
    state, k, out, used = stream.state, len(plan.level), _room(plan), 0
    group, dims = np.zeros(plan.people, dtype=np.int64), (0,) * k
    t1, gap, y, n, moments = np.empty(1), np.empty(1), np.empty((1, k)), np.array([steps]), np.empty((1, k + k * k + 2))
    for person in range(plan.people):
        t1[0] = _uniform(state, *plan.entry)
        gap[0] = (t2 := t1[0] + plan.step + _uniform(state, *plan.jitter)) - t1[0]
        y[0] = [_normal(state, *pair) for pair in zip(plan.level, plan.spread, strict=True)]
        group[person] = p is not None and unif_rand(state) < p
        process = processes[group[person]]
        for left in range(plan.most_rows - 1, -1, -1):
            integrate(dims, process, 1.0, t1, gap, n, y, moments)
            t2 = _finish_row(state, person, t1, t2, gap, y, moments[0], plan.step, plan.jitter, left > 0, out[used])
            used += 1
            if not t2 <= plan.end:
                break
    return from_matrix(out[:used]), group


@kernel
def _finish_row(
    state: np.ndarray,
    person: int,
    t1: np.ndarray,
    t2: float,
    gap: np.ndarray,
    y: np.ndarray,
    moments: np.ndarray,
    step: float,
    jitter: tuple[float, float],
    going_on: bool,
    row: np.ndarray,
) -> float:
    """Draw a row's outcome and set up the next row; returns its t2, or NaN if there is none."""
    k = y.shape[1]
    died = not math.exp(-moments[-1]) > unif_rand(state)
    row[0], row[1], row[2], row[3] = person, died, t1[0], t2
    for i in range(k):
        row[4 + 2 * i] = y[0, i]
        y[0, i] = np.nan if died else _normal(state, moments[i], math.sqrt(moments[k + i * (k + 1)]))
        row[5 + 2 * i] = y[0, i]
    if math.isnan(moments[-1]):
        row[3] = np.nan
    if died or not going_on:
        return np.nan
    following = t2 + step + _uniform(state, jitter[0], jitter[1])
    t1[0], gap[0] = t2, following - t2
    return following


def checked_table(coefficients: Coefficients, t: np.ndarray) -> np.ndarray:
    """The coefficients at ages that people reach."""
    table = coefficients.table(t)
    if (bad := ~np.isfinite(table).all(axis=0) | (table[4] < 0)).any():
        raise InputError(
            f"At age {t[bad][0]:.4g} a formula is not finite, or bt is negative: {coefficients.formulas.describe()}."
        )
    return table


def time_dependent(stream: RStream, plan: Schedule, coefficients: Coefficients, frailty: float = 1.0) -> Simulated:
    """Formulas are slow to evaluate row by row, so a copy of the stream foresees a survivor's ages."""
    state, rows = stream.state, []
    for person in range(plan.people):
        t, y = _uniform(state, *plan.entry), _normal(state, plan.level[0], plan.spread[0])
        foreseen: list[list[float]] = []
        for number in range(plan.most_rows):
            if not foreseen or foreseen[-1][0] != t:
                # A row takes one uniform for its length, one for survival and two for a normal.
                jitters = copy.deepcopy(stream).runif(4 * min(plan.most_rows - number, 100), *plan.jitter)[::4]
                ages = np.cumsum(np.r_[t, np.column_stack([jitters, np.full_like(jitters, plan.step)]).ravel()])[:-1:2]
                foreseen = np.vstack([ages, coefficients.table(ages)]).T[::-1].tolist()
            _, a, f1, Q, f, variance, mu0 = values = foreseen.pop()
            if not (math.isfinite(sum(values)) and variance >= 0):
                checked_table(coefficients, np.array([t]))
            t2 = t + _uniform(state, *plan.jitter) + plan.step
            cumulative = (frailty * mu0 + (y - f) * (y - f) * Q) * (t2 - t)
            died = not math.exp(-max(cumulative, 0.0)) > unif_rand(state)
            y_next = np.nan if died else _normal(state, y + a * (y - f1) * (t2 - t), math.sqrt(variance * (t2 - t)))
            rows.append((person, died, t, t2, y, y_next))
            if died or t2 > plan.end:
                break
            t, y = t2, y_next
    return from_matrix(np.array(rows, dtype=float))
