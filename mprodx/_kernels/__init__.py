"""Compiled operations on stacks: (count, rows, cols) arrays of independent slices."""

from importlib.util import find_spec

if find_spec(f"{__name__}.core.runtime") is None:
    raise ImportError(
        "mprodx is imported from a source checkout whose compiled modules are not built. "
        "Run `make` or `pip install -e .` in the checkout, or start Python in another folder "
        "to use an installed copy."
    )
