"""The kernel against scipy.linalg.expm, closed forms and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import poisson

from lifecourse import compiled
from msmpy.engine import arrays
from msmpy.engine.arrays import Graph
from msmpy.engine.distinct import number_distinct
from msmpy.engine.forest import Forest
from msmpy.engine.packing import Steps

CHAIN = Graph(4, ((0, 1), (1, 2), (2, 3)), (0, 1, 2, 3))
CYCLE = Graph(3, ((0, 1), (1, 2), (2, 0)), (0, 1, 2))  # complex eigenvalues
CAV = Graph(4, ((0, 1), (0, 3), (1, 0), (1, 2), (1, 3), (2, 1), (2, 3)), (0, 1, 2, 3))
ALIVE = Graph(4, CAV.edges, (0, 1, 2))
LADDER = Graph(10, tuple(sorted([(s, s + 1) for s in range(9)] + [(s, s - 1) for s in range(1, 9)])), tuple(range(10)))
GRAPHS = st.sampled_from([CHAIN, CYCLE, CAV, ALIVE, LADDER])


def generator(graph, rates):
    matrix = np.zeros((graph.states, graph.states))
    matrix[tuple(np.transpose(graph.edges))] = rates
    return matrix - np.diag(matrix.sum(axis=1))


def log_probability(graph, rates, duration, start, end, stays=False):
    """One interval from a known state to a known state, with the gradient by log rates."""
    ending = np.array([0, arrays.AT_EXACT_TIME * stays])
    steps = Steps(
        np.array([False, True]), np.array([0, duration], float), np.array([False, stays]), ending,
        np.zeros(2, int), np.array([1, 2]), np.ones(2, bool), np.zeros(2, int), np.arange(2),
    )  # fmt: skip
    forest = Forest(steps, graph, np.zeros((1, 0)), np.zeros(1, int), np.ones(1), merge=True)
    evidence, coefficients = np.full((3, graph.state_stride), -np.inf), np.zeros((1, graph.rate_stride))
    evidence[[1, 2], [start, end]], coefficients[0, : len(rates)] = 0.0, np.log(rates)
    result = forest.run(coefficients, evidence[forest.evidence_rows], gradient=True)
    return result.loglik, result.d_coefficients[0, : len(rates)]


class RandomProblem:
    def __init__(self, graph, seed, time_scale, subjects=12, length=4):
        random, size = np.random.default_rng(seed), subjects * length
        continues = np.arange(size) % length > 0
        stays = continues & (random.random(size) < 0.2)
        ending = np.where(stays, arrays.AT_EXACT_TIME, arrays.AT_VISIT)
        if graph in (CAV, ALIVE):
            ending[length - 1 :: 2 * length] = arrays.BY_JUMP
        duration = random.random(size) * continues * np.where(stays, 1, time_scale)
        self.steps = Steps(
            continues, duration, stays, ending, random.integers(7, size=size), np.arange(size) + 1,
            np.ones(size, bool), np.arange(size) // length, np.arange(size),
        )  # fmt: skip
        self.graph, self.design, self.weights = graph, random.normal(size=(7, 2)), random.random(subjects)
        self.coefficients = random.normal(-0.3, 0.4, (3, graph.rate_stride))
        self.coefficients[2, : len(graph.edges)] -= [
            4 * (target == 3 and graph is not LADDER) for _, target in graph.edges
        ]
        self.evidence = random.normal(size=(size + 1, graph.state_stride))
        if graph is ALIVE:
            self.evidence[1:][ending == arrays.AT_VISIT, 3] = -np.inf
        self.forest = Forest(self.steps, graph, self.design, np.full(7, 2), self.weights, merge=True)
        self.table = self.evidence[self.forest.evidence_rows]

    def by_expm(self):
        total, states = 0.0, self.graph.states
        for step in zip(*self.steps, strict=True):
            continues, duration, stays, ending, row, evidence, _, subject, _ = step
            if not continues:
                chances = np.ones(states)
            rates = np.exp(self.design[row] @ self.coefficients[:2] + self.coefficients[2])
            q = generator(self.graph, rates[: len(self.graph.edges)])
            flow = np.diag(np.exp(np.diag(q) * duration)) if stays else expm(q * duration)
            jump = (ending != arrays.BY_JUMP) * np.eye(states) + (ending != arrays.AT_VISIT) * (q - np.diag(np.diag(q)))
            chances = chances @ flow @ jump * np.exp(self.evidence[evidence, :states])
            total += self.weights[subject] * np.log(chances.sum())
            chances = chances / chances.sum()
        return total


@given(GRAPHS, st.integers(0, 10**6), st.sampled_from([1e-3, 1, 8, 400]))
def test_likelihood_agrees_with_expm(graph, seed, time_scale):
    problem = RandomProblem(graph, seed, time_scale)
    assert problem.forest.run(problem.coefficients, problem.table).loglik == pytest.approx(
        problem.by_expm(), rel=1e-9, abs=1e-9
    )


@given(GRAPHS, st.integers(0, 10**6), st.sampled_from([1e-3, 1, 8, 400]))
def test_gradient_agrees_with_finite_differences(graph, seed, time_scale):
    problem, random = RandomProblem(graph, seed, time_scale), np.random.default_rng(seed)
    way, other_way = random.normal(size=problem.coefficients.shape), random.normal(size=problem.table.shape)
    result = problem.forest.run(problem.coefficients, problem.table, gradient=True, evidence_gradient=True)
    up, down = (
        problem.forest.run(problem.coefficients + h * way, problem.table + h * other_way).loglik for h in (1e-5, -1e-5)
    )
    slope = (result.d_coefficients * way).sum() + (result.d_evidence * other_way).sum()
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("gap", [0, 1e-15, 1e-9])
@pytest.mark.parametrize("duration", [1e-30, 1e-6, 2.0, 150.0, 5000.0, 1e7])
@pytest.mark.parametrize("jumps", [0, 1, 2])
def test_repeated_eigenvalues_and_tiny_probabilities_give_the_poisson(gap, duration, jumps):
    rates = 0.7 * np.array([1 - gap, 1, 1]) if jumps else np.full(3, 0.7)
    value, gradient = log_probability(CHAIN, rates, duration, 0, jumps)
    assert value == pytest.approx(poisson.logpmf(jumps, 0.7 * duration), rel=1e-8, abs=1e-12)
    assert gradient.sum() == pytest.approx(jumps - 0.7 * duration, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("fast", [1e3, 1e6, 1e10])
def test_a_slow_leak_from_a_fast_cycle_keeps_its_accuracy(fast):
    value, _ = log_probability(ALIVE, [fast, 0.3, fast, 1e-300, 0.3, 1.0, 1.0], 2.0, 0, 1)
    assert value == pytest.approx(np.log(0.5) - 0.6, rel=1e-10)


def test_a_long_exact_stay_does_not_underflow():
    value, gradient = log_probability(CHAIN, [50.0, 1.0, 1.0], 100.0, 0, 1, stays=True)
    assert value == pytest.approx(np.log(50) - 5000)
    assert gradient == pytest.approx([1 - 5000, 0, 0])


def test_an_impossible_move_has_no_likelihood():
    assert log_probability(CHAIN, [1.0, 1.0, 1.0], 1.0, 2, 1)[0] == -np.inf


def test_the_number_of_threads_changes_nothing(monkeypatch):
    problem, results = RandomProblem(CAV, 1, 1.0, subjects=7000), []
    assert len(problem.forest.blocks.chunk_blocks) > 6
    for threads in (1, 2, 3):
        monkeypatch.setattr(compiled, "thread_count", lambda threads=threads: threads)
        result = problem.forest.run(problem.coefficients, problem.table, gradient=True, evidence_gradient=True)
        results.append((result.loglik, result.d_coefficients.tobytes(), result.d_evidence.tobytes()))
    assert results[0] == results[1] == results[2]


@given(st.lists(st.tuples(st.integers(0, 2), st.sampled_from([0.5, 1.0]), st.booleans()), min_size=1, max_size=60))
def test_prefixes_are_numbered_as_a_dict_would(rows):
    whole, real, continues = map(np.array, zip(*rows, strict=True))
    continues[0], seen, prefix, expected = False, {}, (), []
    for key in zip(whole, real, continues, strict=True):
        prefix = (*prefix, key[:2]) if key[2] else (key[:2],)
        expected.append(seen.setdefault(prefix, len(seen)))
    assert number_distinct([whole, real], continues)[0].tolist() == expected
