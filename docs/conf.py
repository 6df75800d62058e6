"""Sphinx's settings. The README has the command that builds the site."""

import sys
from pathlib import Path

import lifelines_pb

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = "lifelines-pb"
release = lifelines_pb.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "api_pages",
    "mathml",
]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # so that "$5 or $6" is no formula
myst_heading_anchors = 3
smartquotes = False  # they would curl the quotes of Python strings

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types, in words
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
