"""The default GLmix of 10^8 generated rows, on Dask workers that cannot hold them."""

import pickle
import time

import numpy as np

import rebayes_py as rb

from .measure import header, peak_megabytes, row
from .workloads import MEANS

ROWS = 10**8
PARTITION = 10**6
WORKERS = 2
WORKER_MEGABYTES = 450


def _partition(block_id=None):
    rng = np.random.default_rng(block_id[0])
    sigma = rng.lognormal(0, 0.5, PARTITION)
    x = MEANS["zeros and Laplace"](rng, PARTITION) + sigma * rng.normal(size=PARTITION)
    return np.column_stack((x, sigma))


def main():
    import dask
    import dask.array
    from distributed import Client, LocalCluster

    chunks = ((PARTITION,) * (ROWS // PARTITION), (2,))
    whole = dask.array.map_blocks(_partition, chunks=chunks, dtype=float, meta=np.empty((0, 2)))
    cluster = LocalCluster(
        n_workers=WORKERS,
        threads_per_worker=1,
        memory_limit=f"{WORKER_MEGABYTES}MB",
        host="127.0.0.1",
        dashboard_address=None,
    )
    header("Rows", "Data MB", "Seconds", "Rounds", "kB to the client", "Worker peak MB", "Gap")
    with cluster, Client(cluster) as client:
        for data in (whole[: ROWS // 10], whole):
            received = []

            def counting(*arguments, received=received, **options):
                results = client.get(*arguments, **options)
                received.append(len(pickle.dumps(results)))
                return results

            with dask.config.set(scheduler=counting):
                began = time.perf_counter()
                fit = rb.GLmix(data[:, 0], sigma=data[:, 1])
                seconds = time.perf_counter() - began
            peak = max(client.run(peak_megabytes).values())
            sizes = round(data.nbytes / 1e6), seconds, len(received), round(sum(received) / 1e3)
            row(f"{len(data):,}", *sizes, f"{peak:.0f} of {WORKER_MEGABYTES}", fit.gap)
