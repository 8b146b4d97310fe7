"""The tables of a finished study."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lifecourse import arguments
from lifecourse.errors import InputError, checked_keywords, choice, suggestion
from lifecourse.results import Result, Section
from lifecourse.study import plots
from lifecourse.study.performance import groups, measures, with_intervals
from lifecourse.study.records import NUMERIC_COLUMNS, call_replicate, scenario_columns, streams_restored
from lifecourse.study.scenarios import Scenario, make_scenario, seed_for
from lifecourse.study.store import Slot
from lifecourse.workers import run_batch


class _Rows:
    """A table that grows by the rows of one replicate at a time, whose columns may differ."""

    def __init__(self, *names: str) -> None:
        self._heads: list[tuple[int, int, int]] = []
        self._columns: dict[str, list[Any]] = {}
        self._required = names

    def add(self, position: int, record: Mapping[str, Any], columns: Mapping[str, list[Any]]) -> None:
        before = len(self._heads)
        self._heads += [(position, record["replicate"], record["seed"])] * len(next(iter(columns.values())))
        for name, values in columns.items():
            column = self._columns.setdefault(name, [])
            column += [None] * (before - len(column))
            column += [sys.intern(value) if isinstance(value, str) else value for value in values]

    def frame(self, scenarios: pd.DataFrame) -> pd.DataFrame:
        heads = np.array(self._heads, dtype=np.int64).reshape(-1, 3)
        table = scenarios.iloc[heads[:, 0]].reset_index(drop=True).assign(replicate=heads[:, 1], seed=heads[:, 2])
        for name, values in (self._columns or {name: [] for name in self._required}).items():
            padded = values + [None] * (len(heads) - len(values))
            column = pd.Series(padded, dtype=float if name in NUMERIC_COLUMNS else None if padded else str)
            # A name may be a value in some scenarios, and a returned column in others.
            table[name] = column.where(column.notna(), table[name]) if name in table else column
        return table


class Study(Result):
    """The results of `run_study` or `load_study`.

    Each table begins with ``scenario`` (a label) and the scenario's values.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each scenario, replicate and parameter, in that order: ``replicate`` (from 1), its ``seed``, and the
        columns that it returned.
    failures : pandas.DataFrame
        A row for each replicate that raised: ``replicate, seed, message, traceback``.
    warnings : pandas.DataFrame
        A row for each distinct warning of each replicate: ``replicate, seed, message``.
    scenarios : pandas.DataFrame
        A row for each scenario, with the numbers of its ``replicates`` that succeeded and of its ``failures``.
    seed : int
        The seed of the study.
    """

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        records: Mapping[Slot, bytes],
        seed: int,
        replicate: Callable[..., Any] | None = None,
    ) -> None:
        positions = {scenario.key: position for position, scenario in enumerate(scenarios)}
        results, failures, warned = _Rows("parameter", "estimate"), _Rows("message", "traceback"), _Rows("message")
        counts = np.zeros((len(scenarios), 2), dtype=np.int64)
        for slot in sorted(records, key=lambda slot: (positions[slot[0]], slot[1])):
            position, record = positions[slot[0]], json.loads(records[slot])
            counts[position, int("columns" not in record)] += 1
            if "columns" in record:
                results.add(position, record, record["columns"])
            else:
                failures.add(position, record, {name: [record[name]] for name in ("message", "traceback")})
            if "warnings" in record:
                warned.add(position, record, {"message": record["warnings"]})
        described = pd.DataFrame([scenario_columns(scenario) for scenario in scenarios])
        self.table, self.failures, self.warnings = (rows.frame(described) for rows in (results, failures, warned))
        self.scenarios = described.assign(replicates=counts[:, 0], failures=counts[:, 1])
        self.seed = seed
        self._settings, self._replicate = list(scenarios), replicate

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_replicate": None}  # The function may be a closure.

    def performance(self) -> pd.DataFrame:
        """How each estimator did, by scenario, method (if that column was returned) and parameter.

        Returns
        -------
        pandas.DataFrame
            ``truth`` and the ``mean`` estimate; ``bias, empirical_se, model_se, rmse, coverage``, each followed by its
            Monte Carlo standard error ``NAME_mcse``; and four counts: ``replicates`` with a finite estimate,
            ``intervals`` behind the coverage, replicates that returned but whose estimate is ``missing`` or infinite,
            and ``failures``. Coverage is that of ``lower`` and ``upper``, or else of ``estimate`` ± 1.96 ``se``.
            ``model_se`` needs the column ``se``. A scenario without any result has one row, of counts.

        References
        ----------
        Morris, White and Crowther (2019). Using simulation studies to evaluate statistical methods.
        *Statistics in Medicine* 38, 2074-2102.
        """
        found: dict[str, list[dict[str, Any]]] = {}
        for labels, rows in groups(self.table):
            found.setdefault(labels["scenario"], []).append({**labels, **measures(rows)})
        absent = [name for name in ("method", "parameter") if name in self.table and name not in self.scenarios]
        nothing = {**dict.fromkeys(absent), **measures(with_intervals(self.table.iloc[:0]))}
        lines = []
        for scenario in self.scenarios.to_dict("records"):
            returned, failures = scenario.pop("replicates"), scenario.pop("failures")
            for line in found.get(scenario["scenario"], [nothing]):
                lines.append({**scenario, **line, "missing": returned - line["replicates"], "failures": failures})
        return pd.DataFrame(lines)

    @checked_keywords
    def plot(self, kind: str = "box", parameters: Any = None, *, ax: Any = None) -> Any:
        """Plot the estimates against the truth, with the coverage of their intervals.

        Parameters
        ----------
        kind : {"box", "zip"}
            Box plots of the estimates, or the intervals ranked by their distance from the truth.
        parameters : str or list of str, optional
            All by default.
        ax : array of matplotlib.axes.Axes, optional
            One for each parameter; for a zip plot, for each parameter, scenario and method.

        Returns
        -------
        matplotlib.figure.Figure
        """
        draw = {"box": plots.box_plots, "zip": plots.zip_plots}[choice("kind", kind, ("box", "zip"))]
        known = list(self.table["parameter"].unique())
        chosen = known if parameters is None else list(parameters) if np.ndim(parameters) else [parameters]
        if not chosen:
            raise InputError(" ".join(["There are no estimates to plot.", *self.remarks()]))
        for name in chosen:
            if name not in known:
                raise InputError(f"The study has no parameter {name!r}.{suggestion(name, known)}")
        return draw(self.table[self.table["parameter"].isin(chosen)], chosen, ax)

    def rerun(self, scenario: str | Mapping[str, Any], replicate: int) -> Any:
        """Run one replicate again in this process, letting its errors and warnings through.

        Parameters
        ----------
        scenario : str or dict
            A label from the column ``scenario``, or the scenario's values.
        replicate : int
            Its number, from 1.

        Returns
        -------
        pandas.DataFrame
            What the replicate function returns.
        """
        if (function := self._replicate) is None:
            raise InputError("A stored study does not hold its function. Call that with the row's seed and values.")
        by_label = {setting.label: setting for setting in self._settings}
        setting = by_label.get(scenario) if isinstance(scenario, str) else make_scenario(scenario)
        if setting is None:
            raise InputError(f"The study has no scenario {scenario!r}.{suggestion(scenario, by_label)}")
        seed = seed_for(self.seed, setting.key, arguments.count("replicate", replicate, 1))
        with streams_restored():
            return run_batch(lambda item: call_replicate(function, seed, item), [setting])[0][0]

    def remarks(self) -> list[str]:
        """A sentence on the failures and one on the warnings, where there were any."""
        total, found = self.scenarios[["replicates", "failures"]].to_numpy().sum(), []
        for verb, name in (("failed", "failures"), ("gave warnings", "warnings")):
            if len(rows := self[name]):
                count = len(rows.drop_duplicates(["scenario", "replicate"]))
                first = rows["message"].iloc[0].rstrip(".")
                found.append(f"{count} of {total} replicates {verb} (see study.{name}), the first with {first}.")
        return found

    def sections(self) -> Iterable[Section]:
        count = len(self.scenarios)
        done = self.scenarios["replicates"].sum()
        yield f"Simulation study: {done} replicates of {count} scenario{'s' * (count != 1)}, seed {self.seed}\n"
        table = self.performance()
        labels = [name for name in ("scenario", "method", "parameter") if name in table]
        yield table.set_index(labels)[["truth", "bias", "empirical_se", "model_se", "rmse", "coverage", "replicates"]]
        yield from self.remarks()
