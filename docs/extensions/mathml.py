"""Formulas become MathML when the site is built, so a browser needs no script and no network."""

import html

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

logger = logging.getLogger(__name__)


def _mathml(node: nodes.Element, display: str) -> str:
    latex = node.astext()
    markup = convert(latex, display=display)
    # The converter copies what it does not know into its output.
    if "\\" in markup or "<mi>&</mi>" in markup:
        logger.warning("latex2mathml cannot convert all of this: %s", latex, location=node)
    return markup.replace("<math ", f'<math alttext="{html.escape(latex)}" ', 1)


def _inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _displayed(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body += [writer.starttag(node, "div", CLASS="math"), _mathml(node, "block"), "</div>"]
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_inline, None), (_displayed, None))
