"""A periodic grid that holds a picture in its corner, with room for the blur to reach beyond it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse

from .._caching import pinned_property
from .._kernels.core import runtime, team
from .._transform import domain_for
from .._types import Array, Shape

_SEAM = 4  # pixels, over which the far sides of the scene can meet


def _fast_length(least: int) -> int:
    return int(4 * scipy.fft.next_fast_len(-(-least // 4), real=True))


class Grid:
    """A periodic grid around a picture, with its 2-D DFT. It works on planes in single precision.

    Attributes
    ----------
    frame, shape : the picture's, and the grid's.
    is_symmetric : whether the kernel is its own mirror image, along each axis.
    response : the kernel's half spectrum.
    roughness : for each axis of a spectrum, the squared response of the differences along it.
    """

    def __init__(self, frame: Shape, kernel: Array, is_periodic: bool) -> None:
        self.frame, self._reach = frame, kernel.shape
        self.is_symmetric = all(
            size % 2 and np.allclose(kernel, np.flip(kernel, axis))
            for axis, size in enumerate(kernel.shape)
        )
        roomy = (_fast_length(n + k + _SEAM) for n, k in zip(frame, kernel.shape, strict=True))
        self.shape = height, width = frame if is_periodic else tuple(roomy)
        self._rows = domain_for("dft", (width,), np.dtype(np.float32))
        self._columns = domain_for("dft", (height,), np.dtype(np.complex64))
        self._spare: list[Array] = []
        self.roughness = [
            (4 * np.sin(np.pi * np.arange(count) / size) ** 2).astype(np.float32)
            for count, size in ((height, height), (self._rows.count, width))
        ]
        centred = np.zeros(self.shape, np.float32)
        places = (
            (np.arange(k) - k // 2) % n for k, n in zip(kernel.shape, self.shape, strict=True)
        )
        np.add.at(centred, np.ix_(*places), kernel)
        self.response = self.forward(centred)

    @contextmanager
    def _scratch(self) -> Iterator[Array]:
        """Room for a plane that is transformed along its rows only. Each thread gets its own."""
        try:
            plane = self._spare.pop()
        except IndexError:
            plane = np.empty((self._rows.count, 1, self.shape[0]), self._rows.dtype)
        yield plane
        self._spare.append(plane)

    def each(self, transform: Callable[[Array, Array], object], *stacks: Sequence[Array]) -> None:
        """Apply `forward` or `inverse` from each source to its target.

        Threads gain more from a plane each, which stays in their own cache, than from sharing one.
        """
        pairs = [*zip(*stacks, strict=True)]
        if len(pairs) >= team.get_thread_count():
            runtime.for_each(lambda i: transform(*pairs[i]), len(pairs), 100.0 * pairs[0][0].size)
        else:
            for pair in pairs:
                transform(*pair)

    def forward(self, plane: Array, out: Array | None = None) -> Array:
        """The half spectrum of a plane, under the 2-D DFT.

        Each transform turns its axis to the front, so two of them leave the axes in order.
        """
        out = np.empty((self.shape[0], self._rows.count), np.complex64) if out is None else out
        with self._scratch() as between:
            self._rows.to_slices(plane[np.newaxis], between)
            self._columns.to_slices(between, out[..., np.newaxis])
        return out

    def inverse(self, spectrum: Array, out: Array) -> None:
        with self._scratch() as between:
            if self._rows.is_half:
                self._columns.from_slices(spectrum[..., np.newaxis], out=between)
            else:  # the DFT of one or two numbers is real
                between[...] = self._columns.from_slices(spectrum[..., np.newaxis]).real
            self._rows.from_slices(between, out=out[np.newaxis])

    def extended(self, planes: Array) -> Array:
        """The planes on the whole grid, with each edge fading into the opposite one."""
        whole, (height, width) = np.empty((len(planes), *self.shape), np.float32), self.frame
        whole[:, :height, :width] = planes
        for view, size in (whole[:, :height], width), (whole.swapaxes(1, 2), height):
            share = np.linspace(0, 1, view.shape[2] - size + 2, dtype=np.float32)[1:-1]
            view[..., size:] = view[..., size - 1 : size] * (1 - share) + view[..., :1] * share
        return whole

    def _reflections(self, axis: int) -> Array:
        """The place in the frame that each place of the grid would show, in a mirror."""
        size, whole = self.frame[axis], self.shape[axis]
        before = self._reach[axis] // 2 + _SEAM // 2
        places = np.pad(np.arange(size), (before, whole - size - before), "symmetric")
        return np.roll(places, -before)

    def _mirror(self, axis: int) -> tuple[Array, Any]:
        """Which place each one has to equal, and the mean over those that have to be equal."""
        sources, whole, reach = self._reflections(axis), self.shape[axis], self._reach[axis] // 2
        beyond = np.arange(self.frame[axis] + reach, whole - reach)  # the blur's reach
        sources[beyond] = beyond
        shares = (1 / np.bincount(sources)[sources]).astype(np.float32)
        return sources, scipy.sparse.csr_array((shares, (sources, np.arange(whole))))

    @pinned_property
    def _mirrors(self) -> list[tuple[Array, Any]]:
        return [self._mirror(0), self._mirror(1)]

    def mirrored(self, planes: Array) -> Array:
        """The planes on the whole grid, mirrored at each edge of the frame."""
        return np.take(np.take(planes, self._reflections(0), 1), self._reflections(1), 2)

    def nearest_with(self, boundary: str, planes: Array) -> Array:
        """The nearest planes that go on beyond the frame as this boundary says."""
        if boundary == "zero":
            result, inside = np.zeros_like(planes), np.s_[:, : self.frame[0], : self.frame[1]]
            result[inside] = planes[inside]
            return result
        (rows, down), (cols, across) = self._mirrors
        return np.array([(across @ (down @ plane).T).T[rows][:, cols] for plane in planes])
