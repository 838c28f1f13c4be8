"""A thread per core, within the user's limits, with BLAS held to one thread meanwhile."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the libraries are listed)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_LIMIT_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_serial = ContextVar("serial", default=False)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _Hold:
    """BLAS's thread count is global to the process, so concurrent fits share one hold on it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.limiter: Any = None
        self.allowed: list[int] = []


_hold = _Hold()


def _reset_in_child() -> None:
    # The threads that held the lock or the limit don't exist after a fork.
    global _hold
    if _hold.holders:
        _hold.limiter.restore_original_limits()
    _hold = _Hold()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_in_child)


@contextmanager
def numerics() -> Iterator[None]:
    """Hold BLAS to one thread and silence NumPy's floating-point warnings; restore both after.

    Infinities and underflow are ordinary values in log-likelihoods; results are checked instead.
    """
    hold = _hold
    with hold.lock:
        if not hold.holders:
            hold.allowed = [library.num_threads for library in _blas().lib_controllers]
            hold.limiter = _blas().limit(limits=1)
        hold.holders += 1
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        with hold.lock:
            hold.holders -= 1
            if not hold.holders:
                hold.limiter.restore_original_limits()


@contextmanager
def one_thread() -> Iterator[None]:
    """As `numerics`, but start no threads: a scheduler already runs a task on each core."""
    token = _serial.set(True)
    try:
        with numerics():
            yield
    finally:
        _serial.reset(token)


def _thread_count() -> int:
    if _serial.get():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = (os.environ.get(name, "").split(",")[0].strip() for name in _LIMIT_VARIABLES)
    limits = [int(text) for text in asked if text.isdecimal() and int(text) > 0]
    return min([cores or 1, *limits, *filter(None, _hold.allowed)])


def in_threads(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Run the task on each item. Results keep their order, so sums don't depend on the cores."""

    def quietly(item: Item) -> Result:
        with np.errstate(all="ignore"):
            return task(item)

    with numerics():
        if len(items) < 2 or (count := _thread_count()) < 2:
            return [task(item) for item in items]
        pool = ThreadPoolExecutor(min(count, len(items)), thread_name_prefix="rebayes")
        try:
            return list(pool.map(quietly, items))
        finally:
            # On Ctrl-C or an error, the items not yet begun are dropped.
            pool.shutdown(wait=False, cancel_futures=True)


def chunks(rows: int, light: bool = False) -> list[slice]:
    """Split rows into tasks: enough to share out, each long enough to be worth a thread.

    A ``light`` task does little with each row, and so needs more of them.
    """
    tasks, least, most = (8, 1 << 15, 1 << 17) if light else (16, 1 << 13, 1 << 16)
    size = min(max(-(-rows // tasks), least), most)
    return [slice(start, min(start + size, rows)) for start in range(0, rows, size)]
