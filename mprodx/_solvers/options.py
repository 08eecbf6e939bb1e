"""The methods that the solvers take by name, and the options that each can use."""

from collections.abc import Collection

from .._validation import as_choice
from .splittings import NAMED, OTHER_SPLITTINGS

RUN_OPTIONS = ("x0", "rtol", "atol", "maxiter", "stop", "callback", "progress")
SET_UP_OPTIONS = ("alpha", "beta", "preconditioner", "acceleration")
TOLERANCES = ("rtol", "atol")
_METHODS = ("auto", "direct", *NAMED)


def check_method(method: object, options: Collection[str], known: Collection[str]) -> str | None:
    """Return "auto", "direct", or None for a splitting. Refuse options that it cannot use."""
    for name in options:
        if name not in known:
            raise TypeError(f"{name!r} is not an option; the options are {', '.join(known)}")
    if not isinstance(method, str) and method is not None:
        return None
    method = as_choice("method", method, _METHODS, also=OTHER_SPLITTINGS)
    if method in NAMED:
        return None
    for name in options:
        if method == "direct" or name not in TOLERANCES:
            raise ValueError(
                f"{name} is given, but method={method!r} cannot use it; it needs an iterative "
                "method, such as 'gauss-seidel'"
            )
    return method
