"""The jobs as a careful user would write them in batched NumPy or PyTorch.

Each transforms once, keeps half the DFT's spectrum for real data, and works on contiguous slices.
"""

from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg

from mprodx import get_num_threads


class NumPy:
    name = "NumPy"
    xp: Any = np

    def __init__(self, M: Any, like: np.ndarray) -> None:
        self.p, self.is_real = like.shape[2], like.dtype.kind == "f"
        self.M = None if isinstance(M, str) else self.load(M.astype(like.dtype))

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
            tubes = slices.reshape(p, -1).T @ self.xp.linalg.inv(self.M).T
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

    def product(self, A: np.ndarray, B: np.ndarray) -> np.ndarray:
        return self.inverse(self.forward(A) @ self.forward(B))

    def direct(self, A: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
        a, b, c = map(self.forward, (A, B, C))
        return self.inverse(self.solve_right(b, self.xp.linalg.solve(a, c)))

    def iteration_matrices(self, a: Any, step: float, on_right: bool) -> tuple[Any, Any]:
        """−N and I − A N, or I − N A on the right, with N = step F⁻¹."""
        n = self.invert_lower(a)
        n *= -step
        t = n @ a if on_right else a @ n
        diagonal = self.xp.einsum("kii->ki", t)
        diagonal += 1
        return n, t

    def norm(self, slices: Any) -> float:
        """In the caller's domain, up to a constant factor; a dense M is orthogonal here."""
        square = self.square(slices)
        if self.M is None and self.is_real:
            square = (
                2 * square - self.square(slices[0]) - self.square(slices[-1]) * (1 - self.p % 2)
            )
        return square**0.5

    def square(self, slices: Any) -> float:
        flat = slices.reshape(-1)
        return float(self.xp.vdot(flat, flat).real)

    def gauss_seidel(self, A: Any, B: Any, C: Any, step: float, rtol: float) -> np.ndarray:
        """Stops at the first step that meets rtol. The residual costs a third product."""
        a, b, c = map(self.forward, (A, B, C))
        n1, t1 = self.iteration_matrices(a, step, on_right=False)
        n2, t2 = self.iteration_matrices(b, step, on_right=True)
        tolerance = rtol * self.norm(c)
        s, d, total, spare, other = c, c + 0, c + 0, self.xp.empty_like(c), self.xp.empty_like(c)
        while True:
            s, spare = self.xp.matmul(t1, s, out=spare), s
            d, spare = self.xp.matmul(d, t2, out=spare), d
            residual = self.xp.matmul(t1, d, out=other)
            d += s
            residual -= d
            if self.norm(residual) <= tolerance:
                return self.inverse(n1 @ total @ n2)
            total += d

    def gauss_seidel_told(self, A: Any, B: Any, C: Any, step: float, count: int) -> np.ndarray:
        """Told how many steps to take, so it never forms a residual: a bound on any real solver."""
        a, b, c = map(self.forward, (A, B, C))
        n1, t1 = self.iteration_matrices(a, step, on_right=True)
        n2, t2 = self.iteration_matrices(b, step, on_right=True)
        k = n1 @ c
        y, w, spare = k + 0, k + 0, self.xp.empty_like(k)
        for _ in range(count - 1):
            y, spare = self.multiply_add(t1, y, k, spare), y
            w, spare = self.multiply_add(w, t2, y, spare), w
        return self.inverse(w @ n2)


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


PEERS = [NumPy, PyTorch] if find_spec("torch") else [NumPy]
