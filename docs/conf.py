"""Sphinx's settings for the manual, which `make docs` builds."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

import mprodx

project, release = "mprodx", mprodx.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path, exclude_patterns = ["templates"], ["templates"]
default_role = "literal"
smartquotes = False  # most quotes here are those of Python's strings

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3

autodoc_mock_imports = ["jax", "torch"]
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_google_docstring = napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme, html_title = "furo", f"mprodx {release}"
html_show_copyright = False
html_math_renderer = "mathml"  # browsers draw it themselves, so the site works offline


def _write_formula(writer: Any, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f'<div class="math">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def _keep_absolute_values(*arguments: Any) -> None:
    """reStructuredText would take |x| for a substitution, so it gets another kind of bar."""
    lines = arguments[-1]
    lines[:] = [line if ">>>" in line else line.replace("|", "∣") for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _keep_absolute_values)
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
