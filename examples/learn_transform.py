"""Learns an M under which a data set has a better low-rank fit than under the DCT.

Each sample is a 16 × 16 scene in 6 spectral bands: a mixture of materials, each with its own smooth
spectrum and a map of rank 1. The model is U∗V with tubal rank 1. M is learned on some samples, and
judged on others.
"""

import numpy as np
import torch

import mprodx as mx
import mprodx.torch as mxt
from mprodx import lowrank

rng, bands = np.random.default_rng(0), np.arange(6)
spectra = np.exp(-0.5 * ((bands - bands[:, np.newaxis]) / 0.8) ** 2)


def sample() -> np.ndarray:
    maps = rng.normal(size=(16, 1, 6)) * rng.normal(size=(1, 16, 6))
    return maps @ spectra + 0.01 * rng.normal(size=maps.shape)


def held_out_error(M: np.ndarray) -> float:
    return float(np.mean([lowrank.compress(T, rank=1, M=M).error for T in held_out]))


training, held_out = [sample() for _ in range(3)], [sample() for _ in range(10)]
dct = mx.Transform("dct", 6).matrix
M = torch.tensor(dct, requires_grad=True)
optimiser = torch.optim.Adam([M], lr=0.03)
for _ in range(250):
    optimiser.zero_grad()
    for T in training:
        # The right factor is the best for today's M. The left one is a least-squares solution.
        Vh = mx.svd(T, rank=1, M=M.detach().numpy())[2]
        V = mx.adjoint(Vh, M=M.detach().numpy())
        U = mxt.solve(None, mxt.mprod(Vh, V, M=M), mxt.mprod(T, V, M=M), M=M)
        (mxt.mprod(U, Vh, M=M) - torch.tensor(T)).square().mean().backward()
    optimiser.step()

before, after = held_out_error(dct), held_out_error(M.detach().numpy())
print(f"error at tubal rank 1: {before:.1%} under the DCT, {after:.1%} under the learned M")
assert after < before / 2
