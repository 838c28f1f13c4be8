"""Signals sent to real processes, each at a moment that the process announces."""

import os
import signal
import subprocess
import sys
import time

import pytest

from ..helpers import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the processes are found in /proc")

COMMAND = ["fit", "glmix", str(ROOT / "data/schools.csv"), "--x", "score", "--solver", "newton"]
SCRIPT = "import sys\nfrom rebayes_py.cli import main\nsys.exit(main())"
# Far longer than stopping takes, even on a busy machine, and far shorter than the work stopped.
PATIENCE = 10


@pytest.fixture
def start(tmp_path):
    started = []

    def start(*words):
        process = subprocess.Popen(
            [sys.executable, *words],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        started.append(process)
        assert process.stdout.readline() == "ready\n"
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()


def stop(process, number):
    process.send_signal(number)
    errors = process.communicate(timeout=PATIENCE)[1]
    return process.returncode, errors


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("entry", [["-m", "rebayes_py"], ["-Bmrebayes_py"], ["rebayes"]])
def test_during_the_imports(entry, number, start, tmp_path):
    (tmp_path / "rebayes").write_text(SCRIPT)
    (tmp_path / "numpy.py").write_text("import time\nprint('ready', flush=True)\ntime.sleep(60)")
    assert stop(start(*entry, *COMMAND), number) == (130, "rebayes: error: interrupted\n")


def test_importing_the_package_leaves_the_handlers_alone(start):
    program = "import rebayes_py, time; print('ready', flush=True); time.sleep(60)"
    assert stop(start("-c", program), signal.SIGTERM) == (-signal.SIGTERM, "")


@pytest.mark.parametrize(
    ("number", "response"),
    [(signal.SIGINT, "raise ImportError"), (signal.SIGTERM, "sleep(60)")],
)
def test_no_draft_is_left_whatever_a_library_does_with_the_interrupt(
    number, response, start, tmp_path
):
    program = f"""if True:
        import os, sys
        from time import sleep
        from rebayes_py.cli import main
        def replace(draft, path):
            try:
                print("ready", flush=True, file=sys.__stdout__)
                sleep(60)
            except KeyboardInterrupt:
                {response}
        os.replace, sys.stdout, sys.dont_write_bytecode = replace, open(os.devnull, "w"), True
        sys.exit(main())
    """
    process = start("-c", program, *COMMAND, "--out", "out.csv")
    assert len(list(tmp_path.iterdir())) == 1
    assert stop(process, number) == (130, "rebayes: error: interrupted\n")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_a_long_solve_raises_keyboard_interrupt(solver, start):
    program = f"""if True:
        import numpy as np, rebayes_py as rb
        from rebayes_py.solvers.worker import Worker
        def call(self, *arguments, call=Worker.call):
            process = call(self, __import__("os").getpid)
            print("ready", process, sep="\\n", flush=True)
            return call(self, *arguments)
        Worker.call = call
        rb.solve(np.random.default_rng(0).normal(size=(30_000, 20)), solver={solver!r})
    """
    process = start("-c", program)
    worker = int(process.stdout.readline())
    time.sleep(1)
    assert os.path.exists(f"/proc/{worker}")
    assert stop(process, signal.SIGINT)[1].endswith("KeyboardInterrupt\n")
    assert not os.path.exists(f"/proc/{worker}")
