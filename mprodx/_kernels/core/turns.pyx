"""Long Python tasks on the library's threads."""

from contextvars import copy_context

from . import runtime
from .progress import progress_reporter
from .team import get_thread_count


# Not a closure, which in Cython would refer to itself, and so keep the tasks' memory.
cdef class _Queue:
    cdef object function, tasks, numbers, report
    cdef dict errors
    cdef list contexts

    def work(self, worker):
        progress_reporter.set(None)
        for k in self.numbers:
            try:
                self.function(self.tasks[k])
            except BaseException as error:
                self.errors[k if isinstance(error, Exception) else -1] = error
            if self.errors:
                return
            if self.report is not None and worker == 0:
                self.report((k + 1.0) / len(self.tasks))

    def work_in_context(self, worker):
        self.contexts[worker].run(self.work, worker)


def in_turns(function, tasks):
    """Call a function on each of a sequence of tasks, which threads take as soon as they are free.

    Of several errors, it raises that of the earliest task.
    """
    cdef _Queue queue = _Queue()
    queue.function, queue.tasks, queue.numbers = function, tasks, iter(range(len(tasks)))
    queue.errors, queue.report = {}, progress_reporter.get()
    queue.contexts = [copy_context() for _ in range(min(get_thread_count(), len(tasks)))]
    runtime.for_each(queue.work_in_context, len(queue.contexts), 1e9, calls_blas=True)
    if queue.errors:
        raise queue.errors.pop(min(queue.errors))
