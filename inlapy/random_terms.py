"""From ``f(x, ...)`` to a term and the node of each row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from inlapy import controls
from inlapy.engine.terms import ORDERS, Term, difference_matrix
from inlapy.scope import Scope, matched_arguments
from lifecourse import arguments
from lifecourse.errors import InputError, listed
from lifecourse.expressions import Call, Name, deparse
from lifecourse.expressions.values import as_categories, as_value, level_text

MOST_NODES = 1_000_000
OPTIONS = ("model", "hyper", "constr", "scale_model", "diagonal", *controls.PRIOR_KEYS)
_CONSTRAINED_DIAGONAL = 1e-4
# Beyond this ratio of the stiffest part of a walk to the whole, double precision loses the data's contribution.
_STIFFEST = 1e13


def read_term(call: Call, scope: Scope) -> tuple[Term, np.ndarray]:
    """The term that an ``f(...)`` describes, and each row's node in it."""
    matched = matched_arguments(call, ("x",), (*OPTIONS, "values", "n", "replicate"))
    index, replicate = matched.pop("x"), matched.pop("replicate", Name("NULL"))
    options = {name: value for name, node in matched.items() if (value := scope.setting(node)) is not None}
    if replicate not in (Name("NULL"), Name("None")):
        options["replicate"] = scope.values(replicate)
    name = index.name if isinstance(index, Name) else deparse(index)
    is_walk = str(options.get("model")).lower() in ("rw1", "rw2")
    values = scope.values(index)
    if is_walk and not isinstance(values, pd.Categorical):
        values = scope.numbers(index) if isinstance(index, Name) else values
    return build_term(name, values, options, scope)


def build_term(name: str, index: Any, options: Mapping[str, Any], scope: Scope) -> tuple[Term, np.ndarray]:
    """A term from the values of its index and of its options."""
    where = f"f({name})"
    model = controls.keyword(f"{where}: the model", options.get("model", "iid"), ORDERS)
    ids, positions, nodes = _nodes(where, index, options, scope)
    constrained = arguments.flag(f"{where}: constr", options.get("constr", model != "iid"))
    _check_nodes(where, model, positions, constrained)
    replicates: tuple[object, ...] = (1,)
    if "replicate" in options:
        replicates, copies = _replicates(where, options["replicate"], nodes >= 0, scope)
        nodes = np.where(nodes >= 0, copies * len(ids) + nodes, -1)
    if len(ids) * len(replicates) > MOST_NODES:
        raise InputError(f"{where} has {len(ids) * len(replicates):,} nodes; the limit is {MOST_NODES:,}.")
    scaled = options.get("scale_model", controls.inla_getOption("scale_model_default"))
    diagonal = options.get("diagonal", _CONSTRAINED_DIAGONAL if constrained else 0.0)
    term = Term(
        name=name,
        model=model,
        ids=ids,
        positions=positions,
        replicates=replicates,
        constrained=constrained,
        scaled=arguments.flag(f"{where}: scale_model", scaled),
        diagonal=arguments.number(f"{where}: diagonal", diagonal, 0),
        precision=controls.read_precision(where, options),
    )
    return term, nodes


def _is_numeric(values: Any) -> bool:
    return not isinstance(values, pd.Categorical) and np.asarray(values).dtype.kind in "iufb"


def _nodes(where: str, index: Any, options: Mapping[str, Any], scope: Scope) -> tuple[np.ndarray, ...]:
    """The label and the position of each node, and the node of each row."""
    given = options.get("values")
    if "n" in options:
        count = arguments.count(f"{where}: n", options["n"], 1, MOST_NODES)
        given = np.arange(1.0, count + 1) if given is None else given
        if np.size(given) != count:
            raise InputError(f"{where}: n is {count}, but there are {np.size(given)} values.")
    if _is_numeric(index):
        index = np.asarray(index, float)
        missing = np.isnan(index)
        if np.isinf(index).any():
            raise InputError(f"{where}: the index is infinite in {scope.place(np.isinf(index))}.")
        positions = np.unique(index[~missing] if given is None else arguments.vector(f"{where}: values", given))
        ids, nodes = positions, _nearest(positions, index)
    else:
        labels = as_categories(as_value(index, where))
        missing = labels.codes < 0
        if given is not None:
            labels = labels.with_levels(tuple(dict.fromkeys(map(level_text, np.ravel(given)))))
        ids, nodes = np.array(labels.levels, object), labels.codes
        positions = np.arange(1.0, len(ids) + 1)
    if missing.all():
        raise InputError(f"{where}: the index is missing in every row.")
    if (strange := (nodes < 0) & ~missing).any():
        raise InputError(f"{where}: {index[int(strange.argmax())]} in {scope.place(strange)} is not among its values.")
    return ids, positions, nodes.astype(np.int64)


def _nearest(positions: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The node at each value, give or take rounding; -1 if there is none."""
    if not len(positions):
        return np.full(len(index), -1)
    above = np.minimum(np.searchsorted(positions, index), len(positions) - 1)
    below = np.maximum(above - 1, 0)
    nodes = np.where(np.abs(positions[below] - index) < np.abs(positions[above] - index), below, above)
    return np.where(np.abs(positions[nodes] - index) <= 1e-13 * np.abs(positions).max(), nodes, -1)


def _check_nodes(where: str, model: str, positions: np.ndarray, constrained: bool) -> None:
    order = ORDERS[model]
    if len(positions) <= max(order, int(constrained)):
        kind = f"{'constrained ' * (not order)}{model}"
        raise InputError(f"{where}: a {kind} term needs {max(order, 1) + 1} distinct values, but has {len(positions)}.")
    if order:
        unit = (positions - positions[0]) / (positions[-1] - positions[0])
        with np.errstate(divide="ignore", invalid="ignore"):
            stiffness = np.abs(difference_matrix(unit, order).data).max() ** 2
        if not stiffness < _STIFFEST:
            closest = int(np.diff(positions).argmin())
            raise InputError(
                f"{where}: its {len(positions):,} values are too close together for {model}, such as "
                f"{listed(positions[closest : closest + 2])}. Bin them with inla_group(), or round them."
            )


def _replicates(where: str, values: Any, needed: np.ndarray, scope: Scope) -> tuple[tuple[object, ...], np.ndarray]:
    """The label of each replicate, and each row's. As in R, whole numbers count replicates from 1."""
    labels = as_categories(as_value(values, where))
    if (missing := needed & (labels.codes < 0)).any():
        raise InputError(f"{where}: the replicate or stratum is missing in {scope.place(missing)}.")
    if _is_numeric(values):
        counts = np.where(needed, np.asarray(values, float), 1.0)
        if np.all(counts == np.round(counts)) and counts.min() >= 1 and counts.max() <= MOST_NODES:
            return tuple(range(1, int(counts.max()) + 1)), counts.astype(np.int64) - 1
    labels = labels.with_levels(labels.used_levels())
    return labels.levels, labels.codes
