"""Running models on data with some entries hidden, and blending the best of them."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.optimize

from ..._types import Array
from .gaps import SEEN, Gaps
from .models import Model, mean_over

_LEAST_WEIGHT = 0.05  # a model with less is not worth its time
_LEAST_GAIN = 0.98  # in the loss, for another round to be tried
_UNLIKE_UNITS = 100  # a ratio of spreads, above which sensors are taken to differ in their units


class Candidate(NamedTuple):
    model: Model
    round: int


Blend = dict[Candidate, float]


def _importance(data: Array, missing: Array) -> Array:
    """A factor on each entry's error, so that a sensor in small units still counts."""
    others = tuple(range(1, data.ndim))
    squares = np.square(data - mean_over(others, data, missing))
    spreads = np.sqrt(mean_over(others, squares, missing))
    varying = spreads[spreads > 1e-12 * np.abs(data).max(others, keepdims=True)]
    if not varying.size or varying.max() < _UNLIKE_UNITS * varying.min():
        return np.ones(())
    return np.asarray(np.hypot(1, 0.5 * varying.mean() / spreads.clip(varying.min())))


def _additive_guess(data: Array, missing: Array) -> Array:
    """The data with a first guess in its gaps.

    That is the overall mean, plus an effect for the place along each axis.
    """
    guess = np.full(data.shape, np.mean(data, where=~missing))
    rest = (data - guess) * ~missing
    for axis in range(data.ndim):
        effect = mean_over(tuple(a for a in range(data.ndim) if a != axis), rest, missing)
        guess += effect
        rest -= effect * ~missing
    return np.where(missing, guess, data)


class Trial:
    """The data with the gaps that `numbers` marks: the real ones, and perhaps hidden entries.

    Attributes
    ----------
    start : the data, with the best guess so far in the gaps.
    """

    def __init__(self, data: Array, gaps: Gaps, numbers: Array) -> None:
        self._gaps, self._missing, self._limits = gaps, numbers != SEEN, _limits(data, gaps.missing)
        places = np.flatnonzero(self._missing)
        self._numbers, is_hidden = numbers.take(places), ~gaps.missing.take(places)
        self._hidden = [
            np.flatnonzero(is_hidden & (self._numbers == k)) for k in range(len(gaps.kinds))
        ]
        self._places = [np.unravel_index(places[each], data.shape) for each in self._hidden]
        importance = np.broadcast_to(_importance(data, gaps.missing), data.shape)
        self._truths, self._importances = ([x[i] for i in self._places] for x in (data, importance))
        self._fills: dict[Model, list[Array]] = {}
        self.start = _additive_guess(data, self._missing)

    def fill(self, candidate: Candidate) -> Array:
        model, last = candidate
        if len(self._fills.get(model, ())) <= last:
            self._fills[model] = [*islice(model.fills(self.start, self._missing), last + 1)]
        return self._fills[model][last]

    def forget(self, model: Model) -> None:
        del self._fills[model]

    def errors(self, candidate: Candidate, kind: int) -> Array:
        guesses = self.fill(candidate)[self._hidden[kind]].clip(*self._limits)
        return np.asarray(guesses - self._truths[kind])

    def weighted_errors(self, candidates: Sequence[Candidate], kind: int) -> Array:
        """The weighted errors on a kind's hidden entries, in a row for each candidate.

        Lost slices count about alike, or one odd day would decide.
        """
        errors = (
            np.array([self.errors(each, kind) for each in candidates]) * self._importances[kind]
        )
        if (axis := self._gaps.kinds[kind].lost_axis) is None or not errors.size:
            return np.asarray(errors)
        slices = self._places[kind][axis]
        least = np.min([np.bincount(slices, row**2) for row in errors], axis=0)[slices]
        return np.asarray(errors / np.sqrt(least + 0.1 * np.median(least) + 1e-300))

    def explore(self, model: Model, most_rounds: int | None = None) -> Array:
        """Each round's loss for each kind of gap, for as long as the rounds gain."""
        fills = self._fills[model] = []
        losses: list[list[float]] = []
        for fill in islice(model.fills(self.start, self._missing), most_rounds):
            fills.append(fill)
            latest = Candidate(model, len(losses))
            errors = (self.errors(latest, k) * x for k, x in enumerate(self._importances))
            losses.append([np.square(each).sum() + 1e-300 for each in errors])
            gains = losses[-1] < _LEAST_GAIN * np.min(losses[:-1] or np.inf, axis=0)
            if self._gaps.shares @ gains < 0.15:
                break
        return np.array(losses)

    def adopt(self, blends: Sequence[Blend]) -> None:
        """Make each kind's blend the guess from which later models start."""
        guess = np.zeros(len(self._numbers))
        for kind, blend in enumerate(blends):
            own = np.flatnonzero(self._numbers == kind)
            for candidate, weight in blend.items():
                guess[own] += weight * self.fill(candidate)[own].clip(*self._limits)
        self.start[self._missing] = guess


def _limits(data: Array, missing: Array) -> tuple[float, float]:
    """The lower and upper bounds on filled values.

    Data that is never negative stays so, and an extreme that it often reaches stays the extreme.
    """
    seen = data[~missing]
    low, high, often = seen.min(), seen.max(), 2 + len(seen) / 1000
    if np.count_nonzero(seen == low) <= often:
        low = 0 if low >= 0 and len(seen) > 100 else -np.inf
    if np.count_nonzero(seen == high) <= often:
        high = np.inf
    return low, high


def _least_loss(errors: Array) -> Array:
    """The weights ≥ 0, with sum 1, whose blend of the rows is least."""
    sizes = np.linalg.norm(errors, axis=1)
    if not sizes.min() > 1e-12 * sizes.max():
        return np.asarray(np.arange(len(sizes)) == sizes.argmin(), float)
    # Least squares with one row more, for the sum, give a multiple of the answer.
    unit = errors / sizes[:, np.newaxis]
    root = np.linalg.cholesky(unit @ unit.T + 1e-10 * np.eye(len(sizes))).T
    system, goal = np.vstack([root, sizes.min() / sizes]), np.eye(len(sizes) + 1)[-1]
    weights = scipy.optimize.lsq_linear(system, goal, (0, np.inf), "bvls").x.clip(0) / sizes
    return np.asarray(weights / weights.sum())


def best_blend(trials: Sequence[Trial], candidates: Sequence[Candidate], kind: int) -> Blend:
    """The blend of candidates with the least error on a kind's hidden entries.

    It is that of Breiman, "Stacked regressions" (1996), averaged over leaving out each trial.
    """
    errors = [x for trial in trials if (x := trial.weighted_errors(candidates, kind)).size]
    if not errors:
        return {candidates[0]: 1.0}
    parts = [errors[:i] + errors[i + 1 :] or errors for i in range(len(errors))]
    weights = np.mean([_least_loss(np.hstack(part)) for part in parts], axis=0)
    weights *= weights >= min(_LEAST_WEIGHT, weights.max())
    return {x: float(w / weights.sum()) for x, w in zip(candidates, weights, strict=True) if w}
