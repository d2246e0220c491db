"""The settings of the manual's site, which `make docs` builds."""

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
