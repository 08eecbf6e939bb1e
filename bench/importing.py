"""The time to import mprodx after scipy.linalg, over that for NumPy: python -m bench.importing."""

import os
import statistics
import subprocess
import sys

PROGRAM = """
import time
start = time.perf_counter()
import numpy
numpy_time = time.perf_counter() - start
import scipy.linalg
start = time.perf_counter()
import mprodx
print((time.perf_counter() - start) / numpy_time)
"""


def ratio() -> float:
    cached = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    return float(subprocess.check_output([sys.executable, "-c", PROGRAM], env=cached))


if __name__ == "__main__":
    print(f"{statistics.median(ratio() for _ in range(9)):.2f}")
