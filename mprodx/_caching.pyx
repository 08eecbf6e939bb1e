"""A cached property that is safe among threads, and across a fork."""


class pinned_property:
    """A property that is computed when it is first read, and then never changes.

    Threads that race may each compute it, but all get the first value, into which kernels may hold
    pointers. It takes no lock. Before Python 3.12, `functools.cached_property` has one for the
    whole class, which stays locked for ever in a child that is forked while a thread holds it.
    """

    def __init__(self, compute):
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, owner, kind=None):
        if owner is None:
            return self
        return vars(owner).setdefault(self._compute.__name__, self._compute(owner))
