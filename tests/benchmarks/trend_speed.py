"""How long a part's trend takes beside pandas and DuckDB, and what storing one result costs.

The stores are synthetic: 1,000 results a night in one file, of four parts in batches of 125
shared between two rigs, with a nightly reference check of each. One result in 100 is a retest,
one in 100 an ERROR, and the cells drop by 6 % late in the history, so a change must be explained.
Times are CPU seconds, the best of three, each from opening the store. Every row runs in a process
of its own, which gives its peak memory. It needs a POSIX system.

    python -m tests.benchmarks.trend_speed [RESULTS ...]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SIZES = (100_000, 1_000_000)
NIGHTLY, BATCH, PARTS = 1000, 125, 4
FIGURE = "slope_ref_f_per_ohm"
VALID = "part = 'part-1' AND verdict NOT IN ('ERROR', 'PENDING')"


def write(store, results):
    from dataclasses import replace

    import numpy as np

    from bench.history.store import Store
    from tests.bench.history import records

    rng, cell, nights = np.random.default_rng(0), np.arange(NIGHTLY), int(results) // NIGHTLY
    lot, target = cell // BATCH, Store(store)
    for night in range(nights):
        run = records.run(night - nights)
        run = replace(run, run_id=f"{run.run_id[:17]}{night:08x}")
        level = 121.6 * (0.94 if night > 0.8 * nights else 1)
        slope = level * (rng.normal(1, 0.008, lot[-1] + 1)[lot] + rng.normal(0, 0.025, NIGHTLY))
        again = (cell % 100 == 50) & (night > 0)
        began = np.datetime64(run.started_at.replace(tzinfo=None))
        target.add_run(run)
        for rig in ("rig-0", "rig-1"):
            check = records.verification(run, "opening")
            load = replace(check.loads[0], c_residual=rng.normal(0, 0.001))
            station = replace(check.station, rig=rig)
            name = f"{check.verification_id}-{rig}"
            target.add_verification(
                replace(check, verification_id=name, station=station, passed=True, loads=(load,))
            )
        target.add_result_columns(
            run.run_id,
            {
                "serial": [f"{n:08}" for n in (night - again) * NIGHTLY + cell - again],
                "batch": [f"L{n}-{k}" for n, k in zip(night - again, lot, strict=True)],
                "part": [f"part-{k % PARTS}" for k in lot],
                "rig": [f"rig-{k % 2}" for k in cell],
                "rig_kind": "sim",
                "slot": 3 + cell // 2 % 30,
                "measured_at": began + cell * np.timedelta64(30, "s"),
                "method": "single",
                "verdict": np.where(rng.random(NIGHTLY) < 0.01, "ERROR", "PASS"),
                "tau_grid": "0.01 0.1 1 10",
                "taus_s": [[0.01, 0.1, 1, 10]] * NIGHTLY,
                "limits": [[{"figure": FIGURE, "min": 100, "max": 145}]] * NIGHTLY,
                "reference_loop_ohm": 0.02,
                "slope_f_per_ohm": slope * 1.001,
                FIGURE: slope,
                "c_total_f": rng.normal(5, 0.1, NIGHTLY),
                "r1_ohm": rng.normal(0.03, 0.001, NIGHTLY),
                "loop_ohm": rng.normal(0.02, 0.0002, NIGHTLY),
                "extra": {"oven": [str(k % 3) for k in lot]},
            },
        )


def compact(store):
    from bench.history import compaction

    compaction.compact(store)


def capbench_trend(store):
    from bench.history.views import connect
    from bench.trends.request import Selection
    from bench.trends.trend import part_trend

    with connect(store) as history:
        trend = part_trend(history, Selection("part-1"))
    return {batch.batch: batch.mean for batch in trend.batches}


def capbench_means(store):
    from bench.history.views import connect
    from bench.trends.request import Retest, Selection
    from bench.trends.selecting.population import Population, choose_results
    from bench.trends.spc.subgroups import Subgroups

    with connect(store) as history:
        counted = Population(choose_results(history, Selection("part-1")), Retest.FIRST)
    means = Subgroups.of(counted.cells.value, counted.sizes).mean
    return dict(zip(counted.cells.batch_names, means, strict=True))


def _duckdb(store, cells):
    import duckdb

    files = f"read_parquet('{store}/v1/results/*/*.parquet')"
    sql = f"SELECT batch, avg(x), count(*), stddev(x) FROM ({cells.format(files)}) GROUP BY batch"
    with duckdb.connect() as database:
        rows = database.execute(f"{sql} ORDER BY min(measured_at)").fetchall()
    return {row[0]: row[1] for row in rows}


def duckdb_once(store):
    columns = f"batch, arg_min({FIGURE}, measured_at) AS x, min(measured_at) AS measured_at"
    return _duckdb(store, f"SELECT {columns} FROM {{}} WHERE {VALID} GROUP BY batch, serial")


def duckdb_plain(store):
    return _duckdb(store, f"SELECT batch, {FIGURE} AS x, measured_at FROM {{}} WHERE {VALID}")


def pandas_whole(store, **narrowing):
    import pandas as pd

    rows = pd.read_parquet(f"{store}/v1/results", **narrowing)
    rows = rows[(rows.part == "part-1") & ~rows.verdict.isin(["ERROR", "PENDING"])]
    cells = rows.sort_values("measured_at").drop_duplicates(["batch", "serial"])
    return cells.groupby("batch")[FIGURE].agg(["mean", "count", "std"])["mean"].to_dict()


def pandas_narrow(store):
    columns = ["serial", "batch", "part", "verdict", "measured_at", FIGURE]
    return pandas_whole(store, columns=columns, filters=[("part", "==", "part-1")])


WAYS = {
    "capbench_trend": "capbench: charts, capability, outliers and changes",
    "capbench_means": "The first step of that: batch means, each cell once",
    "duckdb_once": "DuckDB by hand: batch means, each cell once",
    "duckdb_plain": "DuckDB by hand: batch means, retests counted twice",
    "pandas_whole": "pandas reading the store: batch means, each cell once",
    "pandas_narrow": "pandas reading six columns of one part: the same",
}


def timed(way, store):
    """Print the best time, and a sum of the answer by which the ways are compared."""
    times = []
    while len(times) < 3 and sum(times) < 10:
        start = time.process_time()
        means = globals()[way](store)
        times.append(time.process_time() - start)
    print(min(times), sum(means.values()))


def store_one(store):
    """Print the median time to store a cell with its verdict, in the latest night's month."""
    from statistics import median

    from bench.history.store import Store
    from tests.bench.history import records

    times = []
    for _ in range(15):
        run = records.run(-1)
        run = records.run(-1, run_id=run.run_id[:17] + os.urandom(4).hex())
        cell, target = records.cell(of=run, part="other"), Store(store)
        target.add_run(run)
        start = time.process_time()
        target.add_measurement(cell)
        target.add_results([cell])
        times.append(time.process_time() - start)
    print(median(times))


def spawn(*command):
    """What a process printed, with its CPU seconds, its wall seconds and its peak in MB."""
    start = time.perf_counter()
    with subprocess.Popen([*map(str, command)], stdout=subprocess.PIPE, text=True) as process:
        out = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 1) or (process.returncode and not out):
        sys.exit(f"{command} failed")
    return out, usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 1024


def step(*arguments):
    return spawn(sys.executable, "-m", "tests.benchmarks.trend_speed", *arguments)


def compare(store, title):
    outcomes = {way: step("timed", way, store) for way in WAYS}
    own_s, own_sum = map(float, outcomes["capbench_trend"][0].split())
    for way, (out, _, _, peak_mb) in outcomes.items():
        seconds, total = map(float, out.split())
        if way != "duckdb_plain" and abs(total / own_sum - 1) > 1e-12:
            sys.exit(f"{way} and capbench disagree")
        print(f"| {title} | {WAYS[way]} | {seconds:.2f} | {seconds / own_s:.2f} | {peak_mb:.0f} |")
    command = (Path(sys.executable).with_name("capbench"), "trend", "--part", "part-1", "--json")
    _, cpu_s, wall_s, peak_mb = min(
        (spawn(*command, "--store", store, "--sigma", "between") for _ in range(3)),
        key=lambda outcome: outcome[1],
    )
    whole = f"`capbench trend --json`, {wall_s:.2f} s of wall time"
    print(f"| {title} | {whole} | {cpu_s:.2f} | | {peak_mb:.0f} |", flush=True)


def main(sizes):
    print("| Store | Way | CPU s | Over capbench's | Peak MB |\n|---|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        # An installed program has its bytecode, and does not compile itself at each start.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = str(Path(scratch, "bytecode"))
        costs = {"empty": step("store_one", Path(scratch, "empty"))}
        for size in sizes:
            store = Path(scratch, str(size))
            step("write", store, size)
            compare(store, f"{size:,}, nightly files")
            costs[f"{size:,}, nightly files"] = step("store_one", store)
            step("compact", store)
            compare(store, f"{size:,}, compacted")
            costs[f"{size:,}, compacted"] = step("store_one", store)
    print("\n| Store | CPU ms to store one result |\n|---|--:|")
    for title, (out, *_) in costs.items():
        print(f"| {title} | {1000 * float(out):.1f} |")


if __name__ == "__main__":
    if sys.argv[1:] and not sys.argv[1].isdigit():
        globals()[sys.argv[1]](*sys.argv[2:])
    else:
        main([int(size) for size in sys.argv[1:]] or SIZES)
