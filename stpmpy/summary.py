"""Sufficient statistics for the exact likelihood.

A row's log-likelihood is a quadratic form in (y.next - y, y, 1) whose matrix is a smooth function of the gap alone.
That function is interpolated from a few gaps, the nodes, so each person reduces once to weighted sums of squares
and products, and the model is solved at the nodes only, however many rows there are.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stpmpy.layouts import Intervals

# Chebyshev nodes in the logarithm of the gap, on pieces that span a factor of 4, are good to about 1e-8 however stiff
# the process is. The shortest rows without a density hold so little hazard that fewer nodes serve.
_NODES = 12
_NODES_FOR_SHORT_ROWS = 7
_PIECE_RATIO = 4.0


def interpolation(values: np.ndarray, count: int = _NODES) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, and for each value the weights that give a smooth function there from its values at the nodes."""
    distinct = np.unique(values)
    if len(distinct) <= count:
        return distinct, (values[:, None] == distinct).astype(float)
    middle, half = (distinct[-1] + distinct[0]) / 2, (distinct[-1] - distinct[0]) / 2
    points = np.polynomial.chebyshev.chebpts1(count)
    at_values, at_points = (
        np.polynomial.chebyshev.chebvander(x, count - 1) for x in ((values - middle) / half, points)
    )
    return middle + half * points, at_values @ np.linalg.inv(at_points)


def _products(vectors: np.ndarray) -> np.ndarray:
    """The terms of u'Ku that multiply the upper triangle of K."""
    first, second = np.triu_indices(vectors.shape[1])
    return vectors[:, first] * vectors[:, second] * np.where(first == second, 1.0, 2.0)


def _placed(values: np.ndarray, rows: np.ndarray, height: int) -> sparse.csr_array:
    """A sparse matrix that holds dense `values` in these rising rows."""
    widths = np.zeros(height + 1, dtype=np.int64)
    widths[rows + 1] = values.shape[1]
    columns = np.tile(np.arange(values.shape[1]), len(rows))
    return sparse.csr_array((values.ravel(), columns, np.cumsum(widths)), shape=(height, values.shape[1]))


@dataclass(frozen=True)
class Summary:
    """What the likelihood needs of the data."""

    centre: np.ndarray
    nodes: np.ndarray
    patterns: list[tuple[np.ndarray, slice]]  # the biomarkers seen at the end, and the nodes of such rows
    statistics: sparse.csr_array  # people by (node, product)
    death_statistics: sparse.csr_array  # deaths by (node, product)
    death_person: np.ndarray
    death_time: np.ndarray
    spell_person: np.ndarray  # unbroken follow-up, for the baseline hazard
    spell_start: np.ndarray
    spell_length: np.ndarray

    def of_people(self, chosen: np.ndarray) -> "Summary":
        """The summary of the people for whom `chosen` is true."""
        number, deaths, spells = np.cumsum(chosen) - 1, chosen[self.death_person], chosen[self.spell_person]
        return replace(
            self,
            statistics=self.statistics[chosen],
            death_statistics=self.death_statistics[deaths],
            death_person=number[self.death_person[deaths]],
            death_time=self.death_time[deaths],
            spell_person=number[self.spell_person[spells]],
            spell_start=self.spell_start[spells],
            spell_length=self.spell_length[spells],
        )


def summarise(rows: Intervals, *, score_deaths_values: bool = False) -> Summary:
    """Reduce the rows. A value recorded with a death has no density, unless `score_deaths_values`."""
    rows = rows.take(np.lexsort((rows.t1, rows.person)))
    gap, centre, people = rows.gap, rows.y.mean(axis=0), len(rows.ids)
    seen = ~np.isnan(rows.y_next) & ((gap > 0) & (score_deaths_values | ~rows.died))[:, None]
    state = np.column_stack([rows.y - centre, np.ones(len(gap))])
    # Deaths are kept apart, since their gaps vary even where visits are regular.
    pattern = seen @ (2 << np.arange(rows.k)) + rows.died
    with np.errstate(divide="ignore"):
        log_gap = np.log(gap)
    death_number, deaths = np.cumsum(rows.died) - 1, int(rows.died.sum())
    usual = np.median(gap)
    nodes: list[float] = []
    patterns, blocks, death_blocks = [], [], []
    for code in np.unique(pattern):
        alike = np.flatnonzero(pattern == code)
        observed, first_node = np.flatnonzero(seen[alike[0]]), len(nodes)
        piece = np.floor((log_gap.max() - log_gap[alike]) / np.log(_PIECE_RATIO))
        for number in np.unique(piece):
            members = alike[piece == number]
            short = not len(observed) and gap[members].max() < usual / _PIECE_RATIO
            log_nodes, weights = interpolation(log_gap[members], _NODES_FOR_SHORT_ROWS if short else _NODES)
            nodes.extend(np.exp(log_nodes))
            change = (rows.y_next[members] - rows.y[members])[:, observed]
            products = _products(np.column_stack([change, state[members]]))
            present, firsts = np.unique(rows.person[members], return_index=True)
            edges, columns = np.append(firsts, len(members)), np.arange(len(members))
            sums = [sparse.csr_array((weight, columns, edges)) @ products for weight in weights.T]
            blocks.append(_placed(np.hstack(sums), present, people))
            fatal = rows.died[members]
            terms = weights[fatal][:, :, None] * _products(state[members[fatal]])[:, None, :]
            terms = terms.reshape(len(terms), terms.shape[1] * terms.shape[2])
            death_blocks.append(_placed(terms, death_number[members[fatal]], deaths))
        patterns.append((observed, slice(first_node, len(nodes))))
    broken = (np.diff(rows.person) != 0) | (rows.t1[1:] != rows.t2[:-1])
    opening, closing = np.r_[True, broken], np.r_[broken, True]
    return Summary(
        centre=centre,
        nodes=np.array(nodes),
        patterns=patterns,
        statistics=sparse.hstack(blocks, format="csr"),
        death_statistics=sparse.hstack(death_blocks, format="csr"),
        death_person=rows.person[rows.died],
        death_time=rows.t2[rows.died],
        spell_person=rows.person[opening],
        spell_start=rows.t1[opening],
        spell_length=rows.t2[closing] - rows.t1[opening],
    )
