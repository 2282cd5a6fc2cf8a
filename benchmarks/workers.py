"""Print what it costs to have two workers evaluate a batch of two points of a trivial objective.

    python benchmarks/workers.py

The CPU time is that of the caller and the workers together. Both figures rise with the machine's load.
"""

import tempfile
import time
from contextlib import chdir

import numpy as np
import psutil

from deportfolio import Problem
from deportfolio.solving.evaluation.calls import Calls
from deportfolio.solving.evaluation.workers import parallel

WARM_UP, BATCHES = 50, 1000


def cpu_seconds():
    workers = psutil.Process().children()
    return time.process_time() + sum(sum(worker.cpu_times()[:2]) for worker in workers)


def seconds_for(source, batch):
    started = time.perf_counter()
    source(batch.copy)
    return time.perf_counter() - started


def main():
    batches = np.random.default_rng(0).random((WARM_UP + BATCHES, 2, 3))
    calls = Calls(Problem(lambda x: x @ x, [(0, 1)] * 3))
    with tempfile.TemporaryDirectory() as folder, chdir(folder), parallel(calls, 2) as source:
        for batch in batches[:WARM_UP]:
            source(batch.copy)
        before = cpu_seconds()
        waits = [seconds_for(source, batch) for batch in batches[WARM_UP:]]
        cpu = (cpu_seconds() - before) / BATCHES
    print(f"CPU time: {1000 * cpu:.2f} ms. Median wait: {1000 * np.median(waits):.2f} ms.")


if __name__ == "__main__":
    main()
