"""A solve and its three gradients, against the same in plain PyTorch."""

from functools import partial
from typing import Any

import numpy as np

from ..dense.jobs import Case, bare, dominant


def solve_and_gradients(size: tuple[int, int, int], kind: str) -> Case:
    import torch

    import mprodx.torch

    M, *arrays = dominant(size, kind)
    tensors = [torch.tensor(array, requires_grad=True) for array in arrays]
    weights, p = torch.tensor(np.random.default_rng(0).standard_normal(size)), size[2]
    matrix = None if kind == "dft" else torch.tensor(bare(M, p))

    def plain(A: Any, B: Any, C: Any) -> Any:
        if matrix is None:
            a, b, c = (torch.fft.rfft(x).permute(2, 0, 1).contiguous() for x in (A, B, C))
        else:
            a, b, c = ((matrix @ x.reshape(-1, p).T).reshape(p, *x.shape[:2]) for x in (A, B, C))
        x = torch.linalg.solve(b, torch.linalg.solve(a, c), left=False).permute(1, 2, 0)
        return torch.fft.irfft(x, p) if matrix is None else x @ matrix  # it is orthogonal

    def run(solve: Any) -> np.ndarray:
        gradients = torch.autograd.grad(solve(*tensors), tensors, weights)
        return np.array([gradient[:3].numpy() for gradient in gradients])

    ours = partial(mprodx.torch.solve, M=M)
    return Case({"mprodx": partial(run, ours), "PyTorch": partial(run, plain)}, 1e-10)
