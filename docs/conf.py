"""The settings of the manual's site, which `make docs` builds."""

import re

from jaxswarm import __version__

project, release = "jaxswarm", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"jaxswarm {release}"
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_show_copyright = False
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
default_role = "code"  # as in Markdown, so that docstrings and pages are written alike
napoleon_use_ivar = True
napoleon_custom_sections = [("Simulator options", "params_style")]


def _is_a_tuples_field(_app, _what, _name, member, *_):
    """Their only documentation is Python's own, which gives their position."""
    return (getattr(member, "__doc__", "") or "").startswith("Alias for field") or None


def _without_private_fields(_app, _what, _name, _member, _options, signature, returned):
    return signature and re.sub(r", _\w+(=[^,]*?)?(?=,|\)$)", "", signature), returned


def _without_types(_app, _what, _name, _member, _options, lines):
    """JAX's arrays would be named by a private module."""
    lines[:] = [line for line in lines if not line.startswith(":vartype ")]


def setup(app):
    app.connect("autodoc-skip-member", _is_a_tuples_field)
    app.connect("autodoc-process-signature", _without_private_fields)
    app.connect("autodoc-process-docstring", _without_types, priority=900)
