"""A process for long calls into compiled solvers, so that Ctrl-C can stop them at once.

Python handles a signal only between its own instructions, so it would wait for Clarabel to finish.
SCS is worse: it takes the signal for itself. A thread can't be stopped, but a process can.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Self, TypeVar

Result = TypeVar("Result")

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# Windows notices Ctrl-C only between waits, so each is short.
_WAIT_SECONDS = 0.1


class Worker:
    """Runs functions in another process, which starts at the first call and ends with the block."""

    def __init__(self) -> None:
        self._process: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Return ``function(*arguments)``, or raise what it raises."""
        if not sys.executable or getattr(sys, "frozen", False):  # There is no Python to start.
            return function(*arguments)
        if self._process is None:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                # The terminal's Ctrl-C is for this process alone, which then stops the other.
                start_new_session=True,
            )
        with ThreadPoolExecutor(1) as pool:
            try:
                reply = pool.submit(_exchange, self._process, (function, arguments))
                while not reply.done():
                    with suppress(TimeoutError):
                        reply.exception(_WAIT_SECONDS)
            except BaseException:
                self._process.kill()
                raise
        if reply.exception() is not None:
            raise ChildProcessError(f"the solver's process ended with the status {self._stop()}")
        value, error = reply.result()
        if error is not None:
            raise error
        return value

    def _stop(self) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        with suppress(OSError):
            process.stdin.close()
        process.stdout.close()
        return process.wait()


def _exchange(process: Any, request: Any) -> Any:
    pickle.dump(request, process.stdin)
    process.stdin.flush()
    return pickle.load(process.stdout)


def serve() -> None:
    """Answer requests on standard input until it closes, as it does if the caller is killed."""
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a solver prints must not be taken for a reply.

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, arguments = requests.get()
        reply: tuple[Any, BaseException | None]
        try:
            reply = function(*arguments), None
        except Exception as error:
            reply = None, error
        except BaseException as panic:  # A panic in Rust can't be pickled.
            reply = None, RuntimeError(f"{type(panic).__name__}: {panic}")
        pickle.dump(reply, replies)
        replies.flush()
