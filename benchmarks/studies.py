"""What `run_study` adds to each replicate, in time and memory."""

from benchmarks.harness import print_table, run_python

_TRIVIAL = """
import contextlib, tempfile, time, tracemalloc
import pandas as pd
from lifecourse.study import run_study

ROW = pd.DataFrame({"parameter": ["a"], "estimate": [0.5], "truth": [0.0], "se": [1.0]})

def replicate(seed):
    return ROW

run_study(replicate, replicates=1)
"""

_OVERHEAD = """
with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
    options = {options}
    if options.pop("cluster", False):
        from distributed import Client, LocalCluster
        local = dict(host="127.0.0.1", dashboard_address=None, scheduler_kwargs={{"dashboard_address": "127.0.0.1:0"}})
        cluster = stack.enter_context(LocalCluster(n_workers=2, threads_per_worker=1, **local))
        options["client"] = stack.enter_context(Client(cluster))
    start = time.perf_counter()
    assert len(run_study(replicate, replicates={count}, **options).table) == {count}
    result["seconds"] = time.perf_counter() - start
"""

_MEMORY = """
tracemalloc.start()
table = run_study(replicate, replicates={count}).table
result = {{"peak": tracemalloc.get_traced_memory()[1], "table": int(table.memory_usage(deep=True).sum())}}
"""

_WAYS = {
    "one worker": "dict()",
    "one worker, with a store": "dict(store=folder)",
    "two workers, with a store": "dict(store=folder, workers=2)",
    "two Dask workers, with a store": "dict(store=folder, cluster=True)",
}


def overhead(count: int = 10_000) -> None:
    """Wall time of a study whose replicates do nothing, the workers' imports included."""
    rows = []
    for way, options in _WAYS.items():
        seconds = run_python(_TRIVIAL + _OVERHEAD.format(options=options, count=count))["seconds"]
        rows.append({"Run on": way, "Seconds": seconds, "ms a replicate": 1000 * seconds / count})
    print_table(f"run_study: {count:,} trivial replicates", rows)


def memory() -> None:
    """Peak allocation beside the size of the table."""
    rows = []
    for count in (2_500, 10_000):
        sizes = run_python(_TRIVIAL + _MEMORY.format(count=count))
        rows.append({"Replicates": f"{count:,}", "Table, MB": sizes["table"] / 1e6, "Peak, MB": sizes["peak"] / 1e6})
    print_table("run_study: memory", rows)


def main() -> None:
    """Print every table."""
    overhead()
    memory()


if __name__ == "__main__":
    main()
