"""The bootstrap: refits to resampled data, with R's draws however the work is spread."""

import pickle
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import count
from lifecourse.errors import ConvergenceWarning, InputError, warn
from lifecourse.expressions import deparse
from lifecourse.parallel import as_finished, progress_bar, worker_count
from lifecourse.random import RStream, stream
from msmpy.engine.distinct import ragged_range
from msmpy.fitting import estimate
from msmpy.fitting.covariance import read_clusters
from msmpy.fitting.objective import Objective
from msmpy.likelihood import Likelihood
from msmpy.model import Model, Specification, build_model
from msmpy.outputs.core import Fitted

INITIAL_DRAWS = 10_000
"""How many draws R makes, inside ``msm``, for the limits of estimated initial probabilities."""
_SECONDS_BETWEEN_SAVES = 5.0


def read_cores(cores: Any, client: Any) -> int:
    """R's ``cores`` as a number of workers."""
    if isinstance(cores, str | int) and cores in ("default", -1):
        return worker_count(-1, client)
    return worker_count(1 if cores is None else count("cores", cores), client)


def refit(fit: Fitted, model: Model) -> Fitted:
    """Fit the same model to other data. Starting from the estimates is quick, and keeps hidden states' labels."""
    parameters, start = model.parameters, model.parameters.start.copy()
    if fit.foundse:
        start[parameters.free] = fit.estimate.free
    likelihood = Likelihood(replace(model, layout=replace(model.layout, parameters=replace(parameters, start=start))))
    settings = replace(fit.settings, starts=1, report_every=0)
    found = estimate(likelihood, settings)
    if found.covariance is None and fit.foundse and Objective(likelihood, parameters).aliased.any():
        raise InputError("A covariate is constant or collinear in these data, so its effect has no estimate.")
    return type(fit)(likelihood, found, settings, fit.cl)


def with_columns(model: Model, table: pd.DataFrame, outcome: Any, time: Any = None) -> Specification:
    """The model's specification for a table, to which this outcome, and these times if they are new, are added."""
    table["(outcome)"], name = outcome, model.response.time_name if model.response.time_is_column else "(time)"
    if time is None:
        return replace(model.spec, data=table, formula=f"`(outcome)` ~ {deparse(model.response.time)}")
    table[name] = time
    return replace(model.spec, data=table, formula=f"`(outcome)` ~ `{name}`")


@dataclass(frozen=True, eq=False)
class _Resampler:
    """A unit is drawn whole, and is made of runs of observations, each of which becomes a subject."""

    fit: Fitted

    @cached_property
    def _given(self) -> np.ndarray:
        return np.flatnonzero(~self.fit.model.observations.added)

    @cached_property
    def _runs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each run's start in `_given` and its length, in order of unit; and how many runs each unit has."""
        model, rows = self.fit.model, self.fit.model.observations
        # Pairs of visits are independent only if states are seen, and nothing else ties a subject's visits together.
        if not (model.hidden or rows.codes or model.enrollment.death_bias or self.fit.robust):
            starts = np.flatnonzero(~rows.last)
            return starts, np.full(len(starts), 2), np.ones(len(starts), int)
        starts, clusters = np.flatnonzero(rows.first[self._given]), read_clusters(model)
        order = np.argsort(clusters, kind="stable")
        return starts[order], np.diff(starts, append=len(self._given))[order], np.bincount(clusters)

    def draw(self, source: RStream) -> np.ndarray:
        return source.sample(len(self._runs[2]), replace=True)

    def specification(self, units: np.ndarray) -> Specification:
        model, rows = self.fit.model, self.fit.model.observations
        starts, lengths, sizes = self._runs
        runs = np.repeat((np.cumsum(sizes) - sizes)[units], sizes[units]) + ragged_range(sizes[units])
        taken = self._given[np.repeat(starts[runs], lengths[runs]) + ragged_range(lengths[runs])]
        table = model.spec.data.take(rows.row[taken]).reset_index(drop=True)
        table["(resampled)"] = np.repeat(np.arange(1, len(runs) + 1), lengths[runs])
        spec = replace(model.spec, data=table, subject="(resampled)")
        if spec.cluster is not None:
            table["(cluster)"] = np.repeat(np.repeat(np.arange(len(units)), sizes[units]), lengths[runs])
            spec = replace(spec, cluster="(cluster)")
        if model.hidden and model.hidden.initprobs is not None and model.hidden.initprobs.ndim == 2:
            subjects = rows.subject[self._given[starts[runs]]]
            spec = replace(spec, initprobs=model.initial_probabilities(self.fit.working)[subjects])
        return spec


@contextmanager
def _side_stream(state: np.ndarray) -> Iterator[None]:
    """Give a replicate's own random numbers a stream apart, so that they cannot shift the resamples."""
    saved = stream().state.copy()
    stream(zlib.crc32(state.tobytes()) >> 1)
    try:
        yield
    finally:
        stream().state[:] = saved


def _replicate(resampler: _Resampler, stat: Callable[[Any], Any] | None, state: np.ndarray) -> tuple[Any, bool]:
    """The statistic, or the error that prevented it; and whether the refit converged."""
    source, fit = RStream(0), resampler.fit
    source.state[:] = state
    with _side_stream(state), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            spec = resampler.specification(resampler.draw(source))
            again = refit(fit, build_model(spec, like=fit.model, recentre=True))
            return again if stat is None else stat(again), again.estimate.converged
        except (ValueError, ArithmeticError, LookupError) as error:
            return error, True


def _stream_states(resampler: _Resampler, B: int) -> list[np.ndarray]:
    """Where R's stream stands before each resample. It is left where R leaves it."""
    source, states = stream(), []
    skipped = INITIAL_DRAWS * int((resampler.fit.model.parameters.kinds == "initp").sum()) * resampler.fit.foundse
    for _ in range(B):
        states.append(source.state.copy())
        resampler.draw(source)
        source.rnorm(skipped)
    return states


def _save(values: list[Any], file: str | PathLike[str]) -> None:
    from lifecourse.archive import replacing

    with replacing(file) as handle:
        pickle.dump(values, handle)


def bootstrap(
    fit: Fitted,
    stat: Callable[[Any], Any] | None,
    B: int,
    workers: int = 1,
    client: Any = None,
    progress: bool | None = None,
    file: str | PathLike[str] | None = None,
    remove_errors: bool = True,
) -> list[Any]:
    """`stat` of each refit, in order."""
    if not fit.model.parameters.free.size:
        raise InputError("Every parameter of this fit is fixed, so there is nothing to bootstrap.")
    resampler = _Resampler(fit)
    values: list[Any] = [None] * B
    unconverged, saved = 0, -np.inf
    task, states = partial(_replicate, resampler, stat), _stream_states(resampler, B)
    try:
        with (
            progress_bar(B, progress, "Bootstrap") as bar,
            closing(as_finished(task, states, workers=workers, client=client)) as finished,
        ):
            for place, outcome in finished:
                values[place], converged = (outcome, True) if isinstance(outcome, Exception) else outcome
                unconverged += not converged
                bar.update()
                if file is not None and time.monotonic() > saved + _SECONDS_BETWEEN_SAVES:
                    _save(values, file)
                    saved = time.monotonic()
    finally:
        if file is not None and saved > -np.inf:
            _save(values, file)
    errors = [value for value in values if isinstance(value, Exception)]
    if errors:
        message = f"{len(errors)} of {B} bootstrap refits ended in an error. The first: {errors[0]}"
        if len(errors) == B and remove_errors:
            raise InputError(message) from errors[0]
        warn(message, ConvergenceWarning)
    if unconverged:
        warn(f"{unconverged} of {B} bootstrap refits did not converge; as in R, they are kept.", ConvergenceWarning)
    return [value for value in values if not (remove_errors and isinstance(value, Exception))]
