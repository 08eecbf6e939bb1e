"""Neither ruff nor mypy objects when a second constant takes the name of the first."""

import ast
from collections import Counter
from pathlib import Path

import mprodx as mx


def test_no_constant_is_defined_twice():
    definitions = Counter(
        (path, name.id)
        for path in Path(mx.__file__).parent.rglob("*.py")
        for statement in ast.parse(path.read_bytes()).body
        if isinstance(statement, ast.Assign)
        for name in ast.walk(statement)
        if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store) and name.id.isupper()
    )
    assert definitions
    assert [place for place, count in definitions.items() if count > 1] == []
