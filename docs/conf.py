"""Sphinx's settings. `make docs` builds the site."""

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer

import cpbfem

project, release = "cpbfem", cpbfem.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"

html_theme = "furo"
html_title = "cpbfem"
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"


def typeset(translator, node):
    """Browsers draw MathML by themselves, so the site needs no script from the network."""
    if isinstance(node, nodes.math_block):
        formula = convert(node.astext(), display="block")
        translator.body.append(f'<div style="padding: 0.6em 0">{formula}</div>')
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app):
    app.add_lexer("antimony", TextLexer)
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
