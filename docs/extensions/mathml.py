"""Formulas become MathML when the site is built, so a browser needs no script and no network."""

import html
import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

logger = logging.getLogger(__name__)


def _convertible(latex: str) -> str:
    """The same formula, in the LaTeX that the converter sets well."""
    latex = latex.replace("{aligned}", "{align*}")
    latex = latex.replace(r"\setminus", "\N{SET MINUS}")  # more fonts have it than its own choice
    return re.sub(r"\\(log|exp|det|max|min)\b(?!\s*([(_^]|\\left|\\[bB]ig))", r"\g<0>\\,", latex)


def _mathml(node: nodes.Element, display: str) -> str:
    latex = node.astext()
    markup = convert(_convertible(latex), display=display)
    # The converter copies what it does not know into its output.
    if "\\" in markup or "<mi>&</mi>" in markup:
        logger.warning("latex2mathml cannot convert all of this: %s", latex, location=node)
    markup = markup.replace(">&#x0007C;</mo>", ' lspace="0" rspace="0">|</mo>')
    return markup.replace("<math ", f'<math alttext="{html.escape(latex)}" ', 1)


def _inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _displayed(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body += [writer.starttag(node, "div", CLASS="math"), _mathml(node, "block"), "</div>"]
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_inline, None), (_displayed, None))
