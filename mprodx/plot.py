"""Figures. Each function draws on the Matplotlib axes that it is given, or on new ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._errors import warn
from ._operands import TensorLike
from ._optional import require
from ._result import Result
from ._solvers.axb.twostep import TwoStepSolver
from ._types import Array
from ._validation import as_numbers, require_shape

__all__ = ["compare", "convergence", "parameter_map"]


def _subplots(*counts: int, **options: Any) -> Any:
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.subplots(*counts, layout="constrained", **options)[1]


def _labelled(items: Any, word: str) -> Mapping[Any, Any]:
    return (
        items if isinstance(items, Mapping) else {f"{word} {i}": x for i, x in enumerate(items, 1)}
    )


def convergence(
    results: Result | Sequence[Result] | Mapping[str, Result], *, ax: Any = None
) -> Any:
    """Plot the history of a run, or of several in a list or by their labels. Returns the axes.

    A run that did not converge is labelled with its status.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from mprodx import plot
    >>> A, B, C, _ = mx.gallery.diagonally_dominant(5, 5, 2)
    >>> ax = plot.convergence(mx.TwoStepSolver(A, B).run(C), ax=Figure().subplots())
    """
    ax = _subplots() if ax is None else ax
    runs = _labelled(results if isinstance(results, (Mapping, Sequence)) else {"": results}, "run")
    for label, result in runs.items():
        label = label if result.converged else f"{label} ({result.status})".strip()
        ax.semilogy(np.arange(1, result.iterations + 1), result.history, label=label)
    ax.set(xlabel="step", ylabel="relative residual, or change in X")
    if ax.get_legend_handles_labels()[1]:
        ax.legend()
    if not any(result.converged for result in runs.values()):
        ax.set_title("nothing converged")
    return ax


def parameter_map(
    A: TensorLike | None,
    B: TensorLike | None,
    C: ArrayLike | None = None,
    *,
    alphas: ArrayLike | None = None,
    betas: ArrayLike | None = None,
    maxiter: int = 500,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Map the steps that C takes over α and β, or without a C, the spectral radius.

    Pairs that do not converge, or not within `maxiter` steps, are left blank. `alphas` is 0.1 to
    1.5 by default, and `betas` is `alphas`. `options` go to `TwoStepSolver`. Returns the axes.
    If A or B is None, it draws a curve over the other one's parameter.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from mprodx import plot
    >>> A, B, C, _ = mx.gallery.diagonally_dominant(5, 5, 2)
    >>> ax = plot.parameter_map(A, B, splitting="jacobi", ax=Figure().subplots())
    """
    xs = np.linspace(0.1, 1.5, 15) if alphas is None else as_numbers("alphas", alphas).ravel()
    ys = xs if betas is None else as_numbers("betas", betas).ravel()
    xs, ys = np.ones(1) if A is None else xs, np.ones(1) if B is None else ys

    def solver(alpha: float, beta: float) -> TwoStepSolver:
        return TwoStepSolver(
            A, B, alpha=1 if A is None else alpha, beta=1 if B is None else beta, **options
        )

    if C is None:
        # Each side's radius depends on its own weight alone.
        radii: dict[float, Any] = {s: solver(s, s).check().spectral_radius for s in {*xs, *ys}}
        values = np.maximum.outer([radii[y][1] or 0 for y in ys], [radii[x][0] or 0 for x in xs])
        values = np.where(values < 1, values, np.nan)
    else:
        runs = (solver(x, y).run(C, maxiter=maxiter) for y in ys for x in xs)
        steps = [run.iterations if run.converged else np.nan for run in runs]
        values = np.reshape(steps, (len(ys), len(xs)))
    ax = _subplots() if ax is None else ax
    label = "spectral radius" if C is None else "steps"
    if A is None or B is None:
        ax.plot(ys if A is None else xs, values.ravel(), marker="o")
        ax.set(xlabel="β" if A is None else "α", ylabel=label)
    else:
        ax.figure.colorbar(ax.pcolormesh(xs, ys, values, shading="nearest"), ax=ax, label=label)
        ax.set(xlabel="α", ylabel="β")
    if np.isnan(values).all():
        ax.set_title("nothing converged")
        warn("nothing converged; try other parameters, or a larger maxiter", RuntimeWarning)
    return ax


def _on_unit_scale(image: ArrayLike) -> Array:
    array = np.asarray(image)
    return np.asarray(array / (np.iinfo(array.dtype).max if array.dtype.kind in "iu" else 1.0))


def compare(
    images: Sequence[ArrayLike] | Mapping[str, ArrayLike],
    *,
    reference: ArrayLike | None = None,
    axes: Sequence[Any] | None = None,
) -> Any:
    """Show a list of images, or a dict by title, with their PSNR against `reference`.

    White is 1 for floats, and the type's largest value for integers. Returns the axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from mprodx import plot
    >>> black = np.zeros((4, 4))
    >>> axes = plot.compare({"grey": black + 0.1}, reference=black, axes=[Figure().subplots()])
    >>> axes[0].get_title()
    'grey, 20.0 dB'
    """
    if axes is None:
        axes = _subplots(1, len(images), squeeze=False, figsize=(3.2 * len(images), 3.5))[0]
    if len(axes) != len(images):
        raise ValueError(f"axes has {len(axes)} items; it needs {len(images)}, one for each image")
    for ax, (title, image) in zip(axes, _labelled(images, "image").items(), strict=True):
        values = _on_unit_scale(image)
        if reference is not None:
            require_shape(title, values, np.shape(reference), "reference")
            if error := np.mean((values - _on_unit_scale(reference)) ** 2):
                title += f", {-10 * np.log10(error):.1f} dB"
        ax.imshow(values.clip(0, 1), cmap="gray", vmin=0, vmax=1)
        ax.set_title(title)
        ax.set_axis_off()
    return axes
