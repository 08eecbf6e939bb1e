"""Long Python tasks on the library's threads."""

from contextvars import copy_context

from . import runtime
from .progress import progress_reporter
from .team import get_thread_count


def in_turns(function, tasks):
    """Call a function on each of a sequence of tasks. A thread takes the next once it is free.

    Of several errors, it raises that of the earliest task.
    """
    count = len(tasks)
    queue, errors, report = iter(range(count)), {}, progress_reporter.get()

    def work(w):
        progress_reporter.set(None)
        for k in queue:
            try:
                function(tasks[k])
            except BaseException as error:
                errors[k if isinstance(error, Exception) else -1] = error
            if errors:
                return
            if report is not None and w == 0:
                report((k + 1) / count)

    contexts = [copy_context() for _ in range(min(get_thread_count(), count))]
    runtime.for_each(lambda w: contexts[w].run(work, w), len(contexts), 1e9, calls_blas=True)
    if errors:
        raise errors.pop(min(errors))
