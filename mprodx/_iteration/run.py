"""One run of an iteration, from its options to its record."""

from .._algebra.products import finite_norm, relative
from .._kernels.core.progress import progress_reporter
from .._result import Result
from .._types import Array
from .lockstep import iterate_in_lockstep
from .options import RunOptions
from .progress import ProgressBar
from .slicewise import iterate_slicewise
from .statuses import NAMES
from .step_rule import iterate_by_stretches
from .task import Scheme, Task


def iterate(scheme: Scheme, C: Array, options: RunOptions, *, single_use: bool = False) -> Result:
    """With `single_use`, only the result's X and status count, and the scheme is used up."""
    C = C.astype(scheme.equation.domain.tensor_dtype, copy=False)
    c_norm = finite_norm("C", C)
    start = options.start(C, c_norm, scheme.equation.domain)
    bar = ProgressBar() if options.progress else None
    report = bar.update if bar else progress_reporter.get()
    task = Task(scheme, C, c_norm, start, options, report, single_use)
    is_in_step = options.by_step or (options.callback is not None and not scheme.accelerator)
    try:
        outcome = iterate_by_stretches(task) if options.by_step else None
        outcome = outcome or (iterate_in_lockstep if is_in_step else iterate_slicewise)(task)
    except BaseException:
        if bar is not None:
            bar.close("interrupted", complete=False)
        raise
    status, steps = NAMES[outcome.status], len(outcome.history)
    if bar is not None:
        bar.close(f"{status} after {steps} steps", complete=status == "converged")
    return Result(
        x=outcome.x,
        status=status,
        iterations=steps,
        residual=relative(outcome.residual_norm, c_norm),
        history=outcome.history,
        **scheme.parameters,
    )
