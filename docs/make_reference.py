"""Writes docs/reference from the docstrings: python docs/make_reference.py."""

import importlib
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mprodx as mx

FOLDER = Path(__file__).parent / "reference"
# A page takes the names of mprodx that are defined in these modules, unless an earlier one has.
PAGES = {
    "equations": ("Other equations", ("least_squares", "sylvester")),
    "solving": ("Solving A∗X∗B = C", ("_solvers", "_splittings", "_result", "_errors")),
    "algebra": ("Algebra", ("_algebra",)),
    "tensors": ("Transforms, sparse tensors and settings", ("",)),
}
SUBMODULES = ("distributed", "imaging", "lowrank", "gallery", "plot")


def markdown(docstring: str) -> str:
    """NumPy-style sections become lists, and examples become code."""
    first, *sections = re.split(r"\n\n(\w[\w ]*)\n-{3,}\n", docstring)
    parts = [first.replace(" ::\n", ":\n")]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body}\n```")
        elif title in ("References", "Notes"):
            parts.append(body)
        else:
            entries = (entry.partition("\n") for entry in re.split(r"\n(?=\S)", body))
            items = (
                f"- `{head}`{' — ' * bool(text)}{' '.join(text.split())}"
                for head, _, text in entries
            )
            wrapped = (
                textwrap.fill(item, 100, subsequent_indent="  ", break_on_hyphens=False)
                for item in items
            )
            parts.append(f"**{title}**\n\n" + "\n".join(wrapped))
    return re.sub(r"(?<!`)``(?!`)", "`", "\n\n".join(parts))


def call(name: str, function: Any) -> str:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return name
    plain = [
        parameter.replace(annotation=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name != "self"
    ]
    return f"{name}{inspect.Signature(plain)}"


def describe(name: str, thing: Any) -> Iterator[str]:
    yield f"## {name}\n\n`{call(name, thing)}`\n\n{markdown(inspect.getdoc(thing) or '')}"
    own = (base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith("mprodx"))
    for member in sorted({member for base in own for member in vars(base) if member[0] != "_"}):
        value = getattr(thing, member, None)
        if (callable(value) or isinstance(value, property)) and value.__doc__:
            yield f"### `{call(f'{name}.{member}', value)}`\n\n{markdown(inspect.getdoc(value))}"


def page(title: str, module: Any, names: list[str]) -> str:
    sections = itertools.chain(*(describe(name, getattr(module, name)) for name in names))
    note = "<!-- Written by docs/make_reference.py from the docstrings. -->"
    return "\n\n".join([note, f"# {title}", *sections]) + "\n"


def pages() -> dict[str, str]:
    left, texts, titles = [name for name in mx.__all__ if callable(getattr(mx, name))], {}, {}
    for file, (titles[file], homes) in PAGES.items():
        names = [n for n in left if any(home in getattr(mx, n).__module__ for home in homes)]
        left, texts[file] = [n for n in left if n not in names], page(titles[file], mx, names)
    for file in SUBMODULES:
        module = importlib.import_module(f"mprodx.{file}")
        titles[file], texts[file] = module.__name__, page(module.__name__, module, module.__all__)
    links = "".join(f"- [{title}]({file}.md)\n" for file, title in titles.items())
    texts["README"] = f"# API reference\n\nThe examples take `mx` and `np` for granted.\n\n{links}"
    return {f"{file}.md": text for file, text in texts.items()}


if __name__ == "__main__":
    for file, text in pages().items():
        (FOLDER / file).write_text(text, "utf-8")
