"""How the command stops on Ctrl-C or a request to terminate: soon, quietly, and leaving nothing.

This module is loaded before NumPy, and must stay quick to import.
"""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

#: The command's exit status, which is the shell's for Ctrl-C.
INTERRUPTED = 130
# Time for removing drafts undisturbed. A command that runs on after it has lost the interrupt.
_GRACE_SECONDS = 1.0


def _handle_signals(handler: Callable[..., None]) -> dict[Any, Any]:
    """Set the handler and return the earlier ones. An ignored signal, as by nohup, stays so."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    numbers = [getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP")]
    heeded = [n for n in numbers if n and signal.getsignal(n) not in (signal.SIG_IGN, None)]
    return {number: signal.signal(number, handler) for number in heeded}


def _started_as_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # Python is still looking for the module that follows -m.
        word = sys.orig_argv[-len(sys.argv)]
        return (word.partition("m")[2] if word.startswith("-") else word) == "rebayes_py"
    return os.path.basename(program) in ("rebayes", "rebayes.exe")


def guard_start_up() -> None:
    """If this process is the command, let a signal end it at once while it has nothing to remove.

    Python imports the package before any of the command's code. A program that merely imports the
    package keeps its own handlers.
    """

    def leave(*_: object) -> None:
        with suppress(OSError):
            os.write(2, b"rebayes: error: interrupted\n")
        os._exit(INTERRUPTED)

    if _started_as_command():
        _handle_signals(leave)


@contextmanager
def interruptible() -> Iterator[None]:
    """End the block with `KeyboardInterrupt` on any signal to stop, so that it removes its drafts.

    A library may drop that exception, or turn it into another, as during an import. So it is
    raised again until the block has ended.
    """
    raised: list[float] = []
    repeater: list[threading.Thread] = []
    ended, main_thread = threading.Event(), threading.get_ident()

    def repeat(number: Any) -> None:
        while not ended.wait(_GRACE_SECONDS / 4):
            if hasattr(signal, "pthread_kill"):  # Only a real signal ends a wait.
                signal.pthread_kill(main_thread, number)
            else:
                _thread.interrupt_main(number)

    def stop(number: int, _: object) -> None:
        if ended.is_set() or (raised and time.monotonic() < raised[-1] + _GRACE_SECONDS):
            return
        raised.append(time.monotonic())
        if len(raised) == 1:
            repeater.append(threading.Thread(target=repeat, args=(number,), daemon=True))
            repeater[0].start()
        raise KeyboardInterrupt

    earlier = _handle_signals(stop)
    try:
        yield
    finally:
        ended.set()
        for thread in repeater:
            thread.join()
        for number, handler in earlier.items():
            signal.signal(number, handler)
        if raised:
            raise KeyboardInterrupt
