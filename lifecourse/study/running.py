"""Running a study, and opening a stored one."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing, nullcontext
from typing import Any

from lifecourse.archive import FilePath
from lifecourse.arguments import count
from lifecourse.errors import InputError, checked_keywords, warn
from lifecourse.parallel import WorkerDiedError, as_finished, progress_bar, worker_count
from lifecourse.study.records import Recorder, fingerprint, streams_restored
from lifecourse.study.result import Study
from lifecourse.study.scenarios import Scenario, expand
from lifecourse.study.store import Slot, appending, read_store


@checked_keywords
def run_study(
    replicate: Callable[..., Any],
    scenarios: Mapping[str, Any] | Iterable[Mapping[str, Any]] | None = None,
    replicates: int = 100,
    seed: int = 1,
    workers: int = 1,
    store: FilePath | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Study:
    """Run a simulation study, with the same results however the work is spread, stopped and resumed.

    Parameters
    ----------
    replicate : callable
        Called as ``replicate(seed, **scenario)``. Returns a DataFrame with the columns ``parameter``, ``estimate``,
        ``truth``, and ``se`` or ``lower`` and ``upper``, as any fit's ``estimates_table(truth)`` does. A column
        ``method`` tells several estimates of a parameter apart, and further columns are kept. If it raises, the
        study goes on and lists it in ``failures``.
    scenarios : dict of lists, or list of dicts, optional
        All combinations of the lists' values, or the scenarios one by one.
    replicates : int
        How many of each scenario.
    seed : int
        A replicate's seed depends only on this, its scenario's values and its number.
    workers : int
        Processes on this machine; -1 for one on each core.
    store : str or path, optional
        A folder that keeps each replicate as it finishes. Running again computes only those that are absent or failed.
    client : dask.distributed.Client, optional
        A cluster to use instead of `workers`. Its workers need no access to `store`.
    progress : bool, optional
        Whether to show a bar; by default, in a terminal or a notebook.

    Returns
    -------
    Study
        Without a store, Ctrl-C returns the replicates so far, with a warning; with one, it stops the program.

    Examples
    --------
    >>> import numpy as np
    >>> def replicate(seed, n):
    ...     x = np.random.default_rng(seed).normal(size=n)
    ...     return {"parameter": "mean", "estimate": x.mean(), "se": x.std(ddof=1) / n**0.5, "truth": 0}
    >>> run_study(replicate, {"n": [20, 200]}, replicates=50).performance()["replicates"].tolist()
    [50, 50]
    """
    settings = expand(scenarios)
    replicates, seed = count("replicates", replicates, 1), count("seed", seed, 0)
    worker_count(workers, client)
    _check_callable(replicate, settings)
    # Scenarios advance together, so that a run that is cut short has some of each.
    slots = {(item.key, number): (k, number) for number in range(1, replicates + 1) for k, item in enumerate(settings)}
    function = fingerprint(replicate)
    records = {} if store is None else _resumed(store, seed, slots, function)
    tasks = [task for slot, task in slots.items() if slot not in records]
    recorder, failed = Recorder(replicate, settings, seed), 0
    try:
        with (
            appending(store, seed, settings, function) if store is not None and tasks else nullcontext() as append,
            streams_restored(),
            progress_bar(len(slots), progress, "Study", unit="replicate", initial=len(records)) as bar,
            closing(as_finished(recorder, tasks, workers=workers, client=client)) as finished,
        ):
            for position, outcome in finished:
                task = tasks[position]
                succeeded, record = recorder.lost(task, outcome) if isinstance(outcome, WorkerDiedError) else outcome
                records[settings[task[0]].key, task[1]] = record
                if append is not None:
                    append(record)
                if not succeeded:
                    bar.set_postfix(failed=(failed := failed + 1), refresh=False)
                bar.update()
    except KeyboardInterrupt:
        if store is not None or not records:
            raise
        warn(f"The study was interrupted, and holds only {len(records)} of its {len(slots)} replicates.")
    study = Study(settings, records, seed, replicate)
    if remarks := study.remarks():
        warn(" ".join(remarks))
    return study


@checked_keywords
def load_study(store: FilePath) -> Study:
    """Open a store without running anything, even while a study is still writing to it.

    Parameters
    ----------
    store : str or path
        The folder that was given to `run_study`.

    Returns
    -------
    Study
        Every replicate of every scenario that is there.
    """
    contents = read_store(store)
    if contents.seed is None:
        raise InputError(f"There is no study store in {store}.")
    return Study(list(contents.scenarios.values()), contents.records, contents.seed)


def _check_callable(replicate: Any, scenarios: Sequence[Scenario]) -> None:
    if not callable(replicate):
        raise InputError(f"replicate must be a function, not {type(replicate).__name__}.")
    try:
        signature = inspect.signature(replicate)
    except ValueError:  # Compiled functions may have none.
        return
    for scenario in scenarios:
        try:
            signature.bind(0, **scenario.values)
        except TypeError as error:
            call = ", ".join(["seed", *(f"{name}=..." for name in scenario.values)])
            raise InputError(f"The scenarios do not fit the function: replicate({call}) fails: {error}.") from None


def _resumed(store: FilePath, seed: int, wanted: Iterable[Slot], function: str) -> dict[Slot, bytes]:
    """The stored records that need not be computed again."""
    contents = read_store(store)
    if contents.seed not in (None, seed):
        raise InputError(
            f"The store {store} was made with seed={contents.seed}, not seed={seed}, so its replicates belong to "
            "another study. Use that seed, or another folder."
        )
    records = {slot: contents.records[slot] for slot in wanted if slot in contents.succeeded}
    if older := sum(contents.succeeded[slot] != function for slot in records):
        warn(
            f"{older} replicates in the store {store} came from a different version of the replicate function, and "
            "are used as they are. If the change affects results, use another folder."
        )
    return records
