"""Ctrl-C in a host program, and signals to the command."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import mprodx as mx
from tests.host import environment, on_linux, run_python

# On Windows, Ctrl-C arrives on another thread, and no process can send it to just one other.
CTRL_C_ON_A_FILE = """
import os, signal, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)
def press():
    while not os.path.exists("ctrl-c"):
        time.sleep(0.01)
    signal.raise_signal(signal.SIGINT)
threading.Thread(target=press, daemon=True).start()
"""
LONG_RUN = """
import numpy as np, mprodx as mx
{}
print("started", flush=True)
try:
    {}
except KeyboardInterrupt:
    print("interrupted", flush=True)
assert np.array_equal(solver.solve(C, rtol=0, maxiter=1), first)
"""
SLOW = "alpha=1e-7); first = solver.solve(C, rtol=0, maxiter=1)"
DENSE = "A, B, C, _ = mx.gallery.diagonally_dominant({0}, {0}, 4); solver = mx.TwoStepSolver(A, B, "
SPARSE = "A = mx.gallery.laplacian((500, 500), 1); C = np.ones((500**2, 4, 1)); "


@pytest.mark.parametrize(
    ("set_up", "call"),
    [
        (DENSE.format(3) + SLOW, "solver.run(C, maxiter=10**9)"),
        (DENSE.format(300) + SLOW, "solver.run(C, maxiter=10**9)"),
        (DENSE.format(300) + SLOW, "solver.run(C, maxiter=10**9, stop='step')"),
        (SPARSE + "solver = mx.TwoStepSolver(A, None, " + SLOW, "solver.run(C)"),
        (
            SPARSE + "solver = mx.TwoStepSolver(A, None, " + SLOW,
            "mx.TwoStepSolver(A, None, splitting=mx.SOR('auto'))",
        ),
        (
            DENSE.format(3) + SLOW + "; K = mx.gallery.laplacian((55, 55, 55), 1); "
            "mx._tuning.DISSECTION_GAIN = 0",
            "mx.DirectSolver(K, None)",
        ),
        (
            DENSE.format(3) + SLOW + "; K = mx.gallery.laplacian((350, 350), 1)",
            "mx.gramian_factor(-K, np.ones((350**2, 2, 1)))",
        ),
        (
            DENSE.format(3) + SLOW + "; K = mx.gallery.laplacian((40, 40, 40), 1)",
            "mx.lstsq(K, None, np.ones((40**3, 16, 1)))",
        ),
    ],
    ids=["tiny", "large", "lockstep", "sparse", "tuning", "factoring", "ADI", "least squares"],
)
def test_ctrl_c(tmp_path, set_up, call):
    command = [sys.executable, "-c", CTRL_C_ON_A_FILE + LONG_RUN.format(set_up, call)]
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment(), stdout=subprocess.PIPE, text=True
    ) as child:
        assert child.stdout.readline() == "started\n"
        time.sleep(0.5)
        sent = time.monotonic()
        (tmp_path / "ctrl-c").touch()
        assert child.stdout.readline() == "interrupted\n"
        assert time.monotonic() - sent < 1
    assert child.returncode == 0


COMMANDS = [[sys.executable, "-m", "mprodx"], [str(Path(sys.executable).with_name("mprodx"))]]
# A background job ignores Ctrl-C. Undoing that by preexec_fn would fork beside JAX's threads.
WITH_CTRL_C = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_DFL)
os.execv(sys.argv[1], sys.argv[1:])
"""
# Stands in for a slow import of NumPy.
SLOW_IMPORT = "import pathlib, time; pathlib.Path('started').touch(); time.sleep(60)"


@on_linux("signals between processes")
@pytest.mark.parametrize("command", COMMANDS, ids=["module", "script"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("when", ["starting", "solving"])
def test_the_command_ends_cleanly(tmp_path, command, number, when):
    A, B, C, _ = mx.gallery.diagonally_dominant(30, 30, 2)
    np.savez(tmp_path / "p.npz", A=A, B=B, C=C)
    (tmp_path / "x.npz").write_text("earlier")
    variables = environment()
    if when == "starting":
        (tmp_path / "numpy.py").write_text(SLOW_IMPORT)
        variables["PYTHONPATH"] = f"{tmp_path}:{variables['PYTHONPATH']}"
    arguments = [
        "solve",
        "p.npz",
        "-o",
        "x.npz",
        "--method",
        "jacobi",
        "--alpha",
        "1e-9",
        "--maxiter",
        "30000000",
    ]
    with subprocess.Popen(
        [sys.executable, "-c", WITH_CTRL_C, *command, *arguments],
        cwd=tmp_path,
        env=variables,
        stderr=subprocess.PIPE,
        text=True,
    ) as child:
        while not any(tmp_path.glob("started" if when == "starting" else ".*.tmp")):
            assert child.poll() is None, child.stderr.read()
            time.sleep(0.01)
        child.send_signal(number)
        assert child.stderr.read() == "mprodx: error: interrupted\n"
    assert child.returncode == 128 + number
    assert not any(tmp_path.glob(".*"))
    assert (tmp_path / "x.npz").read_text() == "earlier"


def test_ctrl_c_leaves_no_unfinished_file(tmp_path):
    A, B, C, _ = mx.gallery.diagonally_dominant(30, 30, 2)
    np.savez(tmp_path / "p.npz", A=A, B=B, C=C)
    source = CTRL_C_ON_A_FILE + "from mprodx._cli import main; main()"
    flags = "solve p.npz -o x.npz --method jacobi --alpha 1e-9 --maxiter 30000000"
    with subprocess.Popen(
        [sys.executable, "-c", source, *flags.split()], cwd=tmp_path, env=environment()
    ) as child:
        while not any(tmp_path.glob(".*.tmp")):
            assert child.poll() is None
            time.sleep(0.01)
        time.sleep(0.2)
        (tmp_path / "ctrl-c").touch()
    assert child.returncode == 130 and not any(tmp_path.glob(".*"))


def test_a_host_keeps_its_handlers():
    look = "print(signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM))"
    before, after = run_python("-c", f"import signal; {look}; import mprodx; {look}").splitlines()
    assert before == after
