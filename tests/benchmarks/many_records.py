"""`qa --from-files` on a large batch, beside only reading its records with pandas.

The records are the real logs in $CAPBENCH_SAMPLES, each with 10 µV of noise of its own, so that
none is used twice; without that folder they are synthetic. Memory is the peak of the command and
all that it starts, with shared pages counted once. It needs Linux.

    python -m tests.benchmarks.many_records [RECORDS]
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

from bench.instruments.discharge import read_log
from tests.made_files import write
from tests.made_logs import discharge_log, real_part, write_part

RUNS = {
    "--direct": ["--direct"],
    "With Prefect's embedded server, which first makes its database": [],
    "The same again": [],
}


def write_batch(folder, count):
    if samples := os.environ.get("CAPBENCH_SAMPLES"):
        paths = [p for p in sorted(Path(samples, "lot").glob("C_A4*")) if "Wuerth" not in p.name]
        logs, amps = [(log.time_s, log.u_v) for log in map(read_log, paths)], 3
        real_part(folder / "part.toml")
    else:
        logs, amps = [discharge_log(sample_s=0.003)], 0.5
        write_part(folder / "part.toml")
    for k in range(count):
        time_s, u_v = logs[k % len(logs)]
        u_v = u_v + np.random.default_rng(k).normal(0, 1e-5, len(u_v))
        columns = [time_s, u_v, np.gradient(u_v, time_s)]
        write(folder / f"log{k}.csv", "time,value,derivative\n", columns, "{},{:.6f},{}")
    rows = "".join(f"c{k},log{k}.csv,{amps}\n" for k in range(count))
    (folder / "batch.csv").write_text(f"serial,file,current_a\n{rows}")


def measure(folder, *arguments):
    """The wall time, the peak memory in MB, and the output."""
    started_s, peak = time.monotonic(), 0
    environment = os.environ | {"PREFECT_HOME": str(folder / "prefect")}
    with (folder / "out").open("w") as out:
        process = psutil.Popen(
            [sys.executable, *arguments],
            cwd=folder,
            env=environment,
            stdout=out,
            stderr=subprocess.DEVNULL,
        )
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_full_info().pss for each in family))
            time.sleep(0.2)
    return time.monotonic() - started_s, peak / 1e6, (folder / "out").read_text()


def main(count):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_batch(folder, count)
        size = sum(path.stat().st_size for path in folder.glob("log*")) / 1e6
        reading = "import glob, pandas\nfor name in glob.glob('log*'): pandas.read_csv(name)"
        peer_s, peer_mb, _ = measure(folder, "-c", reading)
        print(f"{count:,} records, {size:.0f} MB\n")
        print("| Run | Time | Times pandas | Memory | Verdicts |\n|---|--:|--:|--:|---|")
        print(f"| pandas.read_csv alone | {peer_s:.1f} s | 1 | {peer_mb:.0f} MB | |")
        for title, options in RUNS.items():
            inputs = ("batch.csv", "--from-files", "--part", "part.toml", "--json")
            took_s, megabytes, out = measure(
                folder,
                "-m",
                "flows",
                "qa",
                *inputs,
                "--store",
                title.strip("-").replace(" ", "-"),
                *options,
            )
            counts = Counter(cell["verdict"] for cell in json.loads(out)["cells"])
            tally = ", ".join(f"{n} {verdict}" for verdict, n in counts.most_common())
            costs = f"{took_s:.0f} s | {took_s / peer_s:.1f} | {megabytes:.0f} MB"
            print(f"| {title} | {costs} | {tally} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
