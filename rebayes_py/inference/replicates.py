"""Running many random replicates, here or on an executor, with the same results either way."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from ..base.arrays import as_flag, require, require_whole
from ..base.errors import InputError
from ..base.progress import progress_line
from ..base.threads import numerics, one_thread

Result = TypeVar("Result")

_TASKS = 50
_MOST = 10**6


def seeds_for(replicates: int, rng: Any) -> list[int]:
    """Give each replicate a stream of its own, so that it doesn't matter where or when it runs."""
    require_whole("replicates", replicates)
    require(replicates <= _MOST, "replicates", replicates, f"it must be at most {_MOST:,}")
    try:
        return np.random.default_rng(rng).integers(2**63, size=replicates).tolist()
    except (TypeError, ValueError):
        raise InputError(f"rng is {rng!r:.60}; pass a NumPy generator or a whole seed") from None


def _batch(task: Callable[[int], Result], seeds: list[int]) -> list[Result]:
    with one_thread():
        return [task(seed) for seed in seeds]


def run_replicates(
    task: Callable[[int], Result], seeds: list[int], executor: Any, progress: bool
) -> Iterator[Result]:
    """Yield the task's result for each seed, in order."""
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor must be one from concurrent.futures, or a Dask Client")

    def here() -> Iterator[Result]:
        for seed in seeds:
            with numerics():
                result = task(seed)
            yield result

    size, futures = -(-len(seeds) // _TASKS), []
    with progress_line(as_flag("progress", progress)) as report:
        try:
            for start in range(0, len(seeds) if executor is not None else 0, size):
                futures.append(executor.submit(_batch, task, seeds[start : start + size]))
            results = (
                (each for future in futures for each in future.result()) if futures else here()
            )
            for done, result in enumerate(results, 1):
                report(f"replicate {done} of {len(seeds)}")
                yield result
        finally:
            for future in futures:
                if not future.done():
                    future.cancel()
