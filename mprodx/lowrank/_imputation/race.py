"""The search for each kind of gap's model: cheap ones first, then low rank, a choice at a time."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..._kernels.core.turns import in_turns
from ..._types import Array
from .gaps import Gaps
from .models import Interpolation, LowRank, Mean, Model, NuclearNorm, ThinPlate
from .smoothness import nearness
from .trials import Blend, Candidate, Trial, best_blend

_SCREENING_ROUNDS = 2
_LONGEST_LEARNED = 1000  # tube; M takes the square of it
_SMOOTHINGS = 0.001, 0.04  # weights, next to a low-rank term of about 1
_MANY_GAPS = 100  # with fewer of a kind, one trial says little
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Standings(NamedTuple):
    filled: Array
    blends: list[Blend]
    error: float


def _on_threads(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    results: dict[int, _Result] = {}
    in_turns(lambda i: results.update({i: function(items[i])}), range(len(items)))
    return [results[i] for i in range(len(items))]


class Race:
    """The search for the blend of models that best fills each kind of gap.

    The first trial chooses the finalists. All trials blend them, and the others judge that.
    """

    def __init__(self, data: Array, gaps: Gaps, rng: np.random.Generator) -> None:
        self._gaps, self._shape = gaps, data.shape
        self._axes = tuple(axis for axis, size in enumerate(data.shape) if size > 1)
        self._nearness = nearness(data, gaps.missing)
        count = 2 if gaps.kinds[gaps.shares.argmax()].number_apart > _MANY_GAPS else 4
        hidden = [gaps.numbers, *(gaps.with_more(rng) for _ in range(count))]
        self._real, *self._trials = _on_threads(lambda x: Trial(data, gaps, x), hidden)
        self._scores: dict[Model, float] = {}

    def _all_but(self, axis: int) -> tuple[int, ...]:
        return tuple(a for a in self._axes if a != axis)

    def _simple_models(self) -> Iterator[Model]:
        yield Model(Interpolation((int(self._nearness.argmax()),)))  # first, for lack of a trial
        yield Model(Mean(), self._axes)
        for axis in self._axes:
            yield Model(Mean(), (axis,))
            yield Model(Interpolation((axis,)))
            if self._nearness[axis]:
                yield from (Model(Interpolation((axis,)), (a,)) for a in self._all_but(axis))
        if self._nearness[self._axes[-1]] and self._axes[-2:] == (1, 2):  # through the night
            yield from (Model(Interpolation((1, 2)), centred) for centred in [(), (1,)])
        plane = np.argsort(-self._nearness)[: min(2, np.count_nonzero(self._nearness))]
        if plane.size and self._gaps.has_holes_along(plane.tolist()):
            weights = tuple(float(axis in plane) for axis in range(len(self._shape)))
            yield from (Model(ThinPlate(weights, tension)) for tension in (0, 1))

    def _low_rank_models(self) -> Iterator[Model]:
        for axis, size in enumerate(self._shape):
            names = ["dct", "dft", "learned"][: 1 if size < 3 else 2 + (size <= _LONGEST_LEARNED)]
            if size > 1 or len(self._axes) == 2:
                yield from (Model(LowRank(axis, M)) for M in names)

    def _smoothed(self, model: Model, weight: float) -> Model:
        assert isinstance(model.filler, LowRank)
        smoothing = tuple(np.sqrt(weight * self._nearness).tolist())
        return model._replace(filler=LowRank(model.filler.axis, model.filler.M, smoothing))

    def _screen(self, models: Iterable[Model], kinds: Array) -> list[Model]:
        """Score new models in a few rounds, and return all that have been tried, the best first."""
        trial, new = self._trials[0], [x for x in dict.fromkeys(models) if x not in self._scores]
        losses = _on_threads(lambda model: trial.explore(model, _SCREENING_ROUNDS), new)
        for model, each in zip(new, losses, strict=True):
            self._scores[model] = float(np.log(each.min(axis=0)) @ (self._gaps.shares * kinds))
            trial.forget(model)
        return sorted(self._scores, key=self._scores.__getitem__)

    def _best_low_rank(self, kinds: Array, report: Callable[[float], None]) -> list[Model]:
        """The low-rank models that go on to the final.

        They are the winner; the same with another axis along the tubes; and the best plain one
        under a fixed M, which often overtakes them in later rounds.
        """
        plain = self._screen(self._low_rank_models(), kinds)
        report(0.4)
        centred = [plain[0]._replace(centred=(axis,)) for axis in self._axes]
        scaled = [Model(plain[0].filler, x, x) for x in map(self._all_but, self._axes)]
        best = self._screen([*centred, *scaled], kinds)[0]
        report(0.55)
        best = self._screen([self._smoothed(best, weight) for weight in _SMOOTHINGS], kinds)[0]
        winner = best.filler
        assert isinstance(winner, LowRank)
        fillers = [x for x, *_ in plain if isinstance(x, LowRank)]
        turned = [
            best._replace(filler=x.smoothed_as(winner)) for x in fillers if x.axis != winner.axis
        ]
        fixed = next(x for x in fillers if x.M != "learned")
        models = [best, *turned[:1], Model(fixed)]
        if self._gaps.kinds[(self._gaps.shares * kinds).argmax()].spans and self._axes[2:]:
            # In a lost line, a poor first guess can lead the reweighting astray. This is convex.
            models.append(Model(NuclearNorm(fixed.axis, fixed.M)))
        return models

    def _finalists(self, report: Callable[[float], None]) -> list[Model]:
        """The low-rank and nuclear-norm models to run in full.

        Only the tubes can carry anything into a slice that is wholly lost.
        """
        lost = [kind.lost_axis for kind in self._gaps.kinds]
        shares, is_partial = self._gaps.shares, np.array([axis is None for axis in lost])
        axes = {a for a, share in zip(lost, shares, strict=True) if a is not None and share > 0.1}
        models = [Model(NuclearNorm(axis, M)) for axis in sorted(axes) for M in ("dft", "dct")]
        if shares @ is_partial > 0.25 or not models:
            return [*dict.fromkeys(models + self._best_low_rank(is_partial, report))]
        last = self._axes[-1]
        usual = LowRank(last, "learned" if self._shape[last] <= _LONGEST_LEARNED else "dct")
        return [*models, self._smoothed(Model(usual), _SMOOTHINGS[-1])]

    def _run(self, candidates: Sequence[Candidate], trials: Sequence[Trial]) -> None:
        lasts = {each.model: each for each in sorted(candidates, key=lambda each: each.round)}
        jobs = [(trial, each) for each in lasts.values() for trial in trials]
        _on_threads(lambda job: job[0].fill(job[1]), jobs)

    def _mean_square(self, candidates: Sequence[Candidate], kind: int) -> float:
        """The mean square error on a kind's hidden entries, in all trials but the first.

        Each trial is judged under the blend that the other trials would choose.
        """
        errors = []
        for trial in self._trials[1:]:
            blend = best_blend([x for x in self._trials if x is not trial], candidates, kind)
            errors.append(np.sum([w * trial.errors(x, kind) for x, w in blend.items()], axis=0))
        return float(np.mean(np.square(joined))) if (joined := np.hstack(errors)).size else math.inf

    def run(self, report: Callable[[float], None]) -> Standings:
        trials, kinds = self._trials, range(len(self._gaps.kinds))
        simple = [Candidate(model, 0) for model in dict.fromkeys(self._simple_models())]
        self._run(simple, trials)
        starts = [best_blend(trials, simple, kind) for kind in kinds]
        _on_threads(lambda trial: trial.adopt(starts), [self._real, *trials])
        report(0.15)

        finalists = self._finalists(report)
        losses = _on_threads(trials[0].explore, finalists)
        report(0.75)
        candidates = [
            [*starts[k], *map(Candidate, finalists, (int(x[:, k].argmin()) for x in losses))]
            for k in kinds
        ]
        self._run([each for own in candidates for each in own], trials[1:])
        report(0.9)

        blends = [best_blend(trials, candidates[k], k) for k in kinds]
        self._run([each for blend in blends for each in blend], [self._real])
        self._real.adopt(blends)
        shares = self._gaps.shares
        square = sum(shares[k] * self._mean_square(candidates[k], k) for k in kinds if shares[k])
        return Standings(self._real.start, blends, math.sqrt(square))
