"""The log-likelihood of a model, with its gradient, as a function of the full parameter vector."""

from functools import cached_property

import numpy as np

from msmpy.engine.forest import Forest, Pass
from msmpy.engine.lanes import padded
from msmpy.engine.packing import Steps
from msmpy.likelihood.densities import Densities
from msmpy.likelihood.evidence import gather_evidence
from msmpy.likelihood.normal_outcomes import NormalDensities, normal_columns
from msmpy.likelihood.pieces import NO_BIAS, cut_pieces
from msmpy.likelihood.steps import from_each_state, graph_for, interval_steps, last_steps, model_steps
from msmpy.model import Model


class Likelihood:
    """Methods take ``estimates`` in R's full layout, on the working scale. They may be called from several threads.

    Parameters
    ----------
    model : Model
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.pieces, self.design, enrolled = cut_pieces(model)
        self.evidence = gather_evidence(model)
        self.steps = model_steps(model, self.pieces, self.evidence)
        self._enrolled, intercept = np.unique(enrolled, return_inverse=True)
        self._intercept_row = self.design.shape[1] + intercept

    def __reduce__(self) -> tuple[type, tuple[Model]]:
        return Likelihood, (self.model,)

    def value(self, estimates: np.ndarray) -> float:
        """The weighted log-likelihood."""
        return self._run(self._shared, estimates).loglik

    def value_and_gradient(self, estimates: np.ndarray, kinks_at: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """The weighted log-likelihood and its gradient; `Parameters.pull_back` takes that to the free parameters.

        A death bias has kinks. With `kinks_at`, the smooth piece that holds at those estimates is continued.
        """
        forest, densities = self._shared
        bias_slopes = self._bias_slopes(estimates if kinks_at is None else kinks_at)
        with np.errstate(all="ignore"):
            table, pull_back = densities.evaluate(estimates)
            result = forest.run(
                self._coefficients(estimates, bias_slopes),
                table,
                gradient=True,
                evidence_gradient=densities.varies,
            )
            gradient = pull_back(result.d_evidence)
            self._add_rate_gradient(gradient, bias_slopes, result.d_coefficients)
        return result.loglik, gradient

    def by_subject(self, estimates: np.ndarray) -> np.ndarray:
        """Each subject's log-likelihood, unweighted."""
        terms = self._run(self._shared, estimates).log_terms[self._shared[0].slot]
        return np.bincount(self.steps.subject, np.where(self.steps.counted, terms, 0.0))

    def scores(self, estimates: np.ndarray) -> np.ndarray:
        """The gradient of each subject's unweighted log-likelihood, by subject and parameter."""
        forest, densities = self._apart
        subjects, rates = len(self.model.weights), self.model.layout.rates
        scores = np.zeros((len(estimates), subjects))
        with np.errstate(all="ignore"):
            table, pull_back = densities.evaluate_by_row(estimates)
            result = forest.run(
                self._coefficients(estimates), table, gradient=True, evidence_gradient=True, tables=True
            )
            for position, rows, slopes in pull_back(result.d_evidence):
                scores[position] += np.bincount(forest.evidence_subjects[densities.owner[rows]], slopes, subjects)
        assert result.d_log_rates is not None
        bias_slopes = self._bias_slopes(estimates)[:, forest.intercept_row - len(rates.effects)]
        for index, slopes in enumerate(result.d_log_rates.T[: len(rates.intercepts)]):
            columns = [(rates.intercepts[index], 1.0), *zip(rates.effects[:, index], forest.design.T, strict=True)]
            columns += zip(self.model.layout.bias, bias_slopes * self.model.enrollment.biased[index], strict=False)
            for position, values in columns:
                scores[position] += np.bincount(forest.rate_subjects, slopes * values, subjects)
        return scores.T

    def smoothed(self, estimates: np.ndarray) -> np.ndarray:
        """The probability of each state at each observation, given all of the subject's data."""
        forest = self._apart[0]
        adjoint = self._run(self._apart, estimates, gradient=True, evidence_gradient=True).d_evidence
        # Where a chain is cut at a known state, the row is both an end and a start; either has the answer.
        return adjoint[
            forest.evidence_slot[last_steps(self.steps, len(self.model.observations.time))],
            : self.model.transitions.states,
        ]

    def log_densities(self, estimates: np.ndarray) -> np.ndarray:
        """By observation and state, the log density of what was seen."""
        densities = Densities(self.model, self.evidence, np.arange(len(self.evidence.fixed)))
        with np.errstate(all="ignore"):
            return densities.evaluate(estimates)[0][self.evidence.of_observation, : self.model.transitions.states]

    def log_transitions(self, estimates: np.ndarray) -> np.ndarray:
        """The log of the matrix that takes the state at the observation before to that at each observation.

        It is P for a visit, and includes the final jump for the other types. At a first row it runs from baseline.
        """
        states = self.model.transitions.states
        steps, forest = self._intervals
        with np.errstate(divide="ignore"):
            logs = np.tile(np.log(np.eye(states)), (len(self.model.observations.time), 1, 1))
            if forest is None:
                return logs
            table = np.zeros((states + 1, padded(states)))
            table[1:, :states] = logs[0]
            result = forest.run(self._coefficients(estimates), table[forest.evidence_rows], tables=True)
            assert result.filtered is not None
            starts = np.flatnonzero(~steps.continues)
            ends = np.append(starts[1:], len(steps.row)) - 1
            scale = np.add.reduceat(result.log_terms[forest.slot], starts)
            rows = np.log(result.filtered[forest.slot[ends], :states]) + scale[:, None]
        logs[steps.row[starts[::states]]] = rows.reshape(-1, states, states)
        return logs

    def entry_distribution(self, estimates: np.ndarray) -> np.ndarray:
        """For each subject of a hidden model, the state probabilities at their first row, before its outcome."""
        rows = self.model.observations
        steps = self.steps.take(np.flatnonzero(rows.first[self.steps.row]))
        ends = np.flatnonzero(~np.roll(steps.continues, -1))
        steps.evidence[ends] = 0
        built = self._merged(steps)
        filtered = self._run(built, estimates, tables=True).filtered
        assert filtered is not None
        return filtered[built[0].slot[ends], : self.model.transitions.states]

    def first_impossible(self, estimates: np.ndarray) -> int | None:
        """The first observation, of a subject with weight, at which the likelihood is zero or not a number."""
        terms = self._run(self._shared, estimates).log_terms[self._shared[0].slot]
        found = np.flatnonzero(~np.isfinite(terms) & (self.model.weights[self.steps.subject] > 0))
        return int(self.steps.row[found[0]]) if found.size else None

    def on_kink(self, estimates: np.ndarray) -> bool:
        """Whether the death bias ends exactly at a whole unit of time, where there is no gradient to vanish."""
        if not self.model.layout.bias.size:
            return False
        c, d = estimates[self.model.layout.bias]
        return bool((np.abs(c + d * self._enrolled[self._enrolled != NO_BIAS]) < 1e-4).any())

    @cached_property
    def _shared(self) -> tuple[Forest, Densities | NormalDensities]:
        return self._merged(self.steps)

    @cached_property
    def _apart(self) -> tuple[Forest, Densities]:
        forest = self._forest(self.steps, np.ones(len(self.model.weights)), merge=False)
        return forest, Densities(self.model, self.evidence, forest.evidence_rows)

    @cached_property
    def _intervals(self) -> tuple[Steps, Forest | None]:
        states = self.model.transitions.states
        steps = from_each_state(interval_steps(self.model, self.pieces, self.evidence), states, first_kind=1)
        if not len(steps.row):
            return steps, None
        graph = graph_for(self.model, steps, np.zeros((states + 1, states)))
        return steps, Forest(steps, graph, self.design, self._intercept_row, self.model.weights, merge=True)

    def _forest(self, steps: Steps, weights: np.ndarray, merge: bool) -> Forest:
        graph = graph_for(self.model, steps, self.evidence.fixed)
        return Forest(steps, graph, self.design, self._intercept_row, weights, merge)

    def _merged(self, steps: Steps) -> tuple[Forest, Densities | NormalDensities]:
        forest = self._forest(steps, self.model.weights, merge=True)
        if columns := normal_columns(self.model):
            return forest, NormalDensities(self.model, self.evidence, forest.evidence_rows, columns)
        return forest, Densities(self.model, self.evidence, forest.evidence_rows)

    def _run(self, built: tuple[Forest, Densities | NormalDensities], estimates: np.ndarray, **options: bool) -> Pass:
        with np.errstate(all="ignore"):
            return built[0].run(self._coefficients(estimates), built[1].evaluate(estimates)[0], **options)

    def _bias_slopes(self, estimates: np.ndarray) -> np.ndarray:
        """The derivatives of ``min(c + d k, 0)`` by c and d, for each k in use. The bias is linear in them."""
        if not self.model.layout.bias.size:
            return np.zeros((2, 1))
        c, d = estimates[self.model.layout.bias]
        active = (self._enrolled != NO_BIAS) & (c + d * self._enrolled <= 0)
        return np.array([active, active * self._enrolled], float)

    def _coefficients(self, estimates: np.ndarray, bias_slopes: np.ndarray | None = None) -> np.ndarray:
        rates, bias = self.model.layout.rates, self.model.layout.bias
        columns, count = rates.effects.shape
        coefficients = np.zeros((columns + len(self._enrolled), padded(count)))
        coefficients[:columns, :count] = estimates[rates.effects]
        coefficients[columns:, :count] = estimates[rates.intercepts]
        if bias.size:
            slopes = self._bias_slopes(estimates) if bias_slopes is None else bias_slopes
            coefficients[columns:, :count] += np.outer(estimates[bias] @ slopes, self.model.enrollment.biased)
        return coefficients

    def _add_rate_gradient(self, gradient: np.ndarray, bias_slopes: np.ndarray, d_coefficients: np.ndarray) -> None:
        rates, bias = self.model.layout.rates, self.model.layout.bias
        columns, count = rates.effects.shape
        gradient[rates.effects] = d_coefficients[:columns, :count]
        gradient[rates.intercepts] = d_coefficients[columns:, :count].sum(axis=0)
        if bias.size:
            gradient[bias] = bias_slopes @ (d_coefficients[columns:, :count] @ self.model.enrollment.biased)
