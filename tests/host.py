"""Other processes, and small C libraries, for tests that need a host of their own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

import mprodx as mx


def on_linux(what):
    return pytest.mark.skipif(sys.platform != "linux", reason=f"needs Linux, for {what}")


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def environment(**variables):
    """One in which Python finds the mprodx that is under test."""
    return os.environ | {"PYTHONPATH": str(Path(mx.__file__).parents[1])} | variables


def run_python(*arguments, cwd=None, **variables):
    command = [sys.executable, *arguments]
    done = subprocess.run(
        command, cwd=cwd, env=environment(**variables), capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def compile_library(source, path, *flags):
    command = [os.environ.get("CC", "cc"), "-shared", "-fPIC", *flags, "-x", "c", "-", "-o", path]
    subprocess.run(command, input=source, text=True, check=True)
    return str(path)
