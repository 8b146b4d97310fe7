"""Random transition structures and the paths of subjects through them. Nothing here uses msmpy."""

import numpy as np
import pandas as pd

# RandomState's stream is frozen, so a seed gives the recorded model in every version of NumPy.
Random = np.random.RandomState


def random_rates(random: Random, states: int, absorbing: int) -> np.ndarray:
    """Rates in which every state can be reached from the first, and the last `absorbing` cannot be left."""
    living = states - absorbing
    allowed = random.random_sample((states, states)) < random.uniform(0.1, 0.6)
    if random.random_sample() < 0.4:
        allowed = np.triu(allowed)
    for state in range(1, states):
        allowed[random.randint(min(state, living)), state] = True
    allowed[living:] = False
    np.fill_diagonal(allowed, False)
    for state in np.flatnonzero(~allowed[:living].any(axis=1)).tolist():
        allowed[state, (state + 1) % states] = True
    rates = random.uniform(0.05, 0.6, (states, states)) * allowed
    rates[:, living:] *= 0.3
    return np.round(rates / np.sqrt(np.maximum(allowed.sum(axis=1, keepdims=True), 1)), 3)


def _follow(random: Random, rates: np.ndarray, state: int, visits: int, scheme: str) -> list[tuple[float, int, int]]:
    """The time, state from 1, and type of each of a subject's observations."""
    time = round(random.uniform(0, 2), 2) * random.randint(2)
    rows = [(time, state + 1, 1)]
    while len(rows) < visits and rates[state].any():
        exact = scheme == "exact" or (scheme == "mixed" and random.random_sample() < 0.3)
        end, kind = time + random.choice([0.5, 1.0, round(random.uniform(0.1, 2.5), 3)]), 2 if exact else 1
        while rates[state].any() and (jump := time + 0.001 + random.exponential(1 / rates[state].sum())) < end:
            time, state = jump, random.choice(len(rates), p=rates[state] / rates[state].sum())
            if exact or (scheme != "panel" and not rates[state].any()):
                end, kind = time, 2 if exact else 3
        time = round(end, 4)
        rows.append((time, state + 1, kind))
    return rows


def random_cohort(
    random: Random, rates: np.ndarray, starts: np.ndarray, scheme: str, long_series: bool
) -> pd.DataFrame:
    """Columns ``id, t, truth, kind``, the covariates ``x`` (varying), ``z`` and ``g`` (text), and a weight ``w``."""
    tables = []
    subjects = random.randint(6, 9) if long_series else random.randint(8, 30)
    for place, subject in enumerate(random.permutation(subjects) * 3 + 1):
        visits = random.randint(100, 400) if long_series else random.randint(1 + (place < 6), 9)
        rows = _follow(random, rates, random.choice(starts), visits, scheme)
        table = pd.DataFrame(rows, columns=["t", "truth", "kind"])
        x, weight = np.round(random.normal(1, 0.8, len(rows)), 2), round(random.uniform(0.3, 3), 2)
        tables.append(table.assign(id=subject, x=x, z=place % 2, g="abc"[place % 3], w=weight))
    return pd.concat(tables, ignore_index=True)
