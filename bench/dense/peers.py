"""The jobs as a careful user would write them in NumPy or PyTorch.

Each transforms once, keeps half the DFT's spectrum for real data, and works on contiguous slices.
A dense M is inverted before the clock starts.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
from threadpoolctl import ThreadpoolController

from mprodx import get_num_threads

POOL, BLAS = ThreadPoolExecutor(get_num_threads()), ThreadpoolController().select(user_api="blas")


class NumPy:
    name = "NumPy"
    xp: Any = np

    def __init__(self, M: Any, like: np.ndarray) -> None:
        self.p, self.is_real = like.shape[2], like.dtype.kind == "f"
        self.M = None if isinstance(M, str) else self.load(M.astype(like.dtype))
        self.undo = None if isinstance(M, str) else self.load(np.linalg.inv(M).astype(like.dtype))

    def load(self, array: np.ndarray) -> Any:
        return array

    def forward(self, tensor: np.ndarray) -> Any:
        m, n, p = tensor.shape
        if self.M is not None:
            return (self.M @ self.load(tensor).reshape(-1, p).T).reshape(p, m, n)
        return self.fft(self.load(tensor))

    def inverse(self, slices: Any) -> np.ndarray:
        p, m, n = slices.shape
        if self.M is not None:
            tubes = slices.reshape(p, -1).T @ self.undo.T
            return np.asarray(tubes.reshape(m, n, p))
        return np.asarray(self.ifft(slices))

    def fft(self, tensor: Any) -> Any:
        fft = scipy.fft.rfft if self.is_real else scipy.fft.fft
        return np.ascontiguousarray(fft(tensor, workers=get_num_threads()).transpose(2, 0, 1))

    def ifft(self, slices: Any) -> Any:
        ifft = scipy.fft.irfft if self.is_real else scipy.fft.ifft
        return ifft(slices.transpose(1, 2, 0), self.p, workers=get_num_threads())

    def invert_lower(self, a: Any) -> Any:
        if a.shape[1] < 24:
            return np.linalg.inv(np.tril(a))
        (trtri,) = scipy.linalg.get_lapack_funcs(["trtri"], [a])
        inverses = np.tril(a)
        for matrix in inverses:
            trtri(matrix.T, lower=False, overwrite_c=True)
        return inverses

    def multiply_add(self, a: Any, b: Any, c: Any, out: Any) -> Any:
        np.matmul(a, b, out=out)
        out += c
        return out

    def solve_right(self, b: Any, c: Any) -> Any:
        return np.linalg.solve(b.swapaxes(1, 2), c.swapaxes(1, 2)).swapaxes(1, 2)

    def map_slices(self, function: Callable[..., Any], *stacks: Any, rows: int = 0) -> Any:
        return function(*stacks)

    def on_slices(
        self, function: Callable[..., Any], *tensors: np.ndarray, rows: int = 0
    ) -> np.ndarray:
        """`rows` are those of a result's slice, if they differ from the first tensor's."""
        return self.inverse(self.map_slices(function, *map(self.forward, tensors), rows=rows))

    def product(self, A: np.ndarray, B: np.ndarray) -> np.ndarray:
        return self.on_slices(self.xp.matmul, A, B)

    def direct(self, A: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
        def solve(a: Any, b: Any, c: Any) -> Any:
            return self.solve_right(b, self.xp.linalg.solve(a, c))

        return self.on_slices(solve, A, B, C)

    def iteration_matrix(self, a: Any, step: float) -> tuple[Any, Any]:
        """−N and I − N A, with N = step F⁻¹."""
        n = self.invert_lower(a)
        n *= -step
        t = n @ a
        diagonal = self.xp.einsum("kii->ki", t)
        diagonal += 1
        return n, t

    def iterated(self, a: Any, b: Any, c: Any, step: float, count: int) -> Any:
        """Two products a step. It is told how many to take, and never forms a residual."""
        n1, t1 = self.iteration_matrix(a, step)
        n2, t2 = self.iteration_matrix(b, step)
        k = n1 @ c
        y, w, spare = k + 0, k + 0, self.xp.empty_like(k)
        for _ in range(count - 1):
            y, spare = self.multiply_add(t1, y, k, spare), y
            w, spare = self.multiply_add(w, t2, y, spare), w
        return w @ n2

    def gauss_seidel(self, A: Any, B: Any, C: Any, step: float, count: int) -> np.ndarray:
        return self.on_slices(partial(self.iterated, step=step, count=count), A, B, C)


class PooledNumPy(NumPy):
    """Each thread finishes a run of slices while it is in cache, with BLAS held to one thread."""

    name = "pooled NumPy"

    def map_slices(self, function: Callable[..., Any], *stacks: Any, rows: int = 0) -> Any:
        shape = len(stacks[0]), rows or stacks[0].shape[1], stacks[-1].shape[2]
        out = np.empty(shape, stacks[-1].dtype)
        length = max(2**15 // max(stack[0].size for stack in stacks), 1)

        def run(start: int) -> None:
            places = slice(start, start + length)
            out[places] = function(*(stack[places] for stack in stacks))

        with BLAS.limit(limits=1):
            list(POOL.map(run, range(0, len(out), length)))
        return out


class PyTorch(NumPy):
    name = "PyTorch"

    def __init__(self, M: Any, like: np.ndarray) -> None:
        import torch

        # It takes every core by default; set_num_threads would make its batched LU hang.
        self.xp = torch
        super().__init__(M, like)

    def load(self, array: np.ndarray) -> Any:
        return self.xp.from_numpy(array)

    def fft(self, tensor: Any) -> Any:
        fft = self.xp.fft.rfft if self.is_real else self.xp.fft.fft
        return fft(tensor).permute(2, 0, 1).contiguous()

    def ifft(self, slices: Any) -> Any:
        ifft = self.xp.fft.irfft if self.is_real else self.xp.fft.ifft
        return ifft(slices.permute(1, 2, 0), self.p)

    def invert_lower(self, a: Any) -> Any:
        identity = self.xp.eye(a.shape[1], dtype=a.dtype)
        return self.xp.linalg.solve_triangular(a, identity, upper=False)

    def multiply_add(self, a: Any, b: Any, c: Any, out: Any) -> Any:
        return self.xp.baddbmm(c, a, b, out=out)

    def solve_right(self, b: Any, c: Any) -> Any:
        return self.xp.linalg.solve(b, c, left=False)


PEERS = [NumPy, PooledNumPy, *([PyTorch] if find_spec("torch") else [])]
