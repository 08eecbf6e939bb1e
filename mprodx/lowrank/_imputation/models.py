"""The candidates: a way of filling, applied to data that is centred and scaled."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._errors import muted_warnings
from ..._kernels.dense import stacks
from ..._types import Array
from .._recovery import complete
from .reweighting import rounds
from .smoothness import interpolated, smoothest

_NUCLEAR_STEPS = 25
Names = Sequence[str]  # of the axes


def _listed(axes: Sequence[int], names: Names) -> str:
    return " and ".join(names[axis] for axis in axes)


def _where(weights: Sequence[float]) -> list[int]:
    return [axis for axis, weight in enumerate(weights) if weight]


class Filler(ABC):
    @abstractmethod
    def fills(self, start: Array, missing: Array) -> Iterator[Array]:
        """The gaps' values, once or after each round. `start` has a first guess in them."""

    @abstractmethod
    def described(self, names: Names) -> str: ...


@dataclass(frozen=True)
class Mean(Filler):
    def fills(self, start: Array, missing: Array) -> Iterator[Array]:
        yield np.zeros(np.count_nonzero(missing))

    def described(self, names: Names) -> str:
        return "a constant"


@dataclass(frozen=True)
class Interpolation(Filler):
    """Linear interpolation along one axis, or along two neighbours that are joined into one."""

    axes: tuple[int, ...]

    def fills(self, start: Array, missing: Array) -> Iterator[Array]:
        joined = *start.shape[: self.axes[0]], -1, *start.shape[self.axes[-1] + 1 :]
        yield interpolated(start.reshape(joined), missing.reshape(joined), self.axes[0])

    def described(self, names: Names) -> str:
        return f"interpolation along {_listed(self.axes, names)}"


@dataclass(frozen=True)
class ThinPlate(Filler):
    weights: tuple[float, ...]
    tension: float

    def fills(self, start: Array, missing: Array) -> Iterator[Array]:
        yield smoothest(start, missing, self.weights, self.tension)

    def described(self, names: Names) -> str:
        return f"a spline along {_listed(_where(self.weights), names)} (tension {self.tension:g})"


@dataclass(frozen=True)
class LowRank(Filler):
    axis: int
    M: str
    smoothing: tuple[float, ...] = ()

    def smoothed_as(self, other: "LowRank") -> "LowRank":
        return LowRank(self.axis, self.M, other.smoothing)

    def fills(self, start: Array, missing: Array) -> Iterator[Array]:
        return rounds(start, missing, self.axis, self.M, self.smoothing)

    def described(self, names: Names) -> str:
        text = "low rank"
        if names[self.axis]:  # a matrix has none
            text += f" with {names[self.axis]} along the tubes (M: {self.M})"
        if axes := _where(self.smoothing):
            text += f", smooth along {_listed(axes, names)} (weight {max(self.smoothing) ** 2:.1g})"
        return text


@dataclass(frozen=True)
class NuclearNorm(Filler):
    """Filling by the least nuclear norm: `complete`, to a few digits."""

    axis: int
    M: str

    def fills(self, start: Array, missing: Array) -> Iterator[Array]:
        given = np.moveaxis(np.where(missing, np.nan, start.astype(np.float32)), self.axis, -1)
        with muted_warnings():  # the hidden entries judge the result
            x = complete(
                given.reshape(len(given), -1, given.shape[-1]),
                M=self.M,
                rtol=0,
                maxiter=_NUCLEAR_STEPS,
            ).x
        yield np.moveaxis(x.reshape(given.shape), -1, self.axis)[missing]

    def described(self, names: Names) -> str:
        return f"the least nuclear norm with {names[self.axis]} along the tubes (M: {self.M})"


def mean_over(axes: tuple[int, ...], start: Array, missing: Array) -> Array:
    """The mean of the seen entries over these axes; where there is none, of the first guesses."""
    counts = math.prod(start.shape[a] for a in axes) - missing.sum(axes, keepdims=True)
    seen = (start * ~missing).sum(axes, keepdims=True) / np.maximum(counts, 1)
    return np.asarray(
        seen if counts.all() else np.where(counts, seen, start.mean(axes, keepdims=True))
    )


class Model(NamedTuple):
    """A filler, applied to data that is centred and scaled.

    The mean over the axes `centred` is taken off, and the spread over `scaled` divided out.
    """

    filler: Filler
    centred: tuple[int, ...] = ()
    scaled: tuple[int, ...] = ()

    def fills(self, start: Array, missing: Array) -> Iterator[Array]:
        centre = mean_over(self.centred, start, missing) if self.centred else np.zeros(())
        values = start - centre
        scale = np.asarray(stacks.frobenius_norm(values) / math.sqrt(values.size) or 1.0)
        if self.scaled:
            scale = np.sqrt(mean_over(self.scaled, np.square(values), missing))
            scale = np.where(scale > 0, scale, scale.min(initial=1, where=scale > 0))
        values /= scale
        centre, scale = (
            np.broadcast_to(x, start.shape)[missing] if x.ndim else x for x in (centre, scale)
        )
        return (centre + scale * fill for fill in self.filler.fills(values, missing))

    def described(self, names: Names) -> str:
        if self.filler == Mean():
            return f"the mean over {_listed(self.centred, names)}"
        text = self.filler.described(names)
        if self.centred:
            text += f", about the mean over {_listed(self.centred, names)}"
        if self.scaled:
            text += f", scaled by the spread over {_listed(self.scaled, names)}"
        return text
