"""Settings of the manual's site. `make docs` runs the examples first, and then Sphinx."""

import sys
from pathlib import Path

import tomo

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

project = "tomo"
release = version = tomo.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_design",
    "docs._ext.mathml",
    "docs._ext.reference",
    "docs._ext.showcase",
]
exclude_patterns = ["_build"]
default_role = "literal"
smartquotes = False
add_module_names = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
nb_execution_mode = "off"
nb_merge_streams = True

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_rtype = False
napoleon_use_ivar = True

html_math_renderer = "mathml"
html_title = "tomo"
html_theme = "pydata_sphinx_theme"
html_theme_options = {
    "footer_start": [],
    "footer_end": [],
    "secondary_sidebar_items": {"**": ["page-toc"], "gallery": []},
}
html_context = {"default_mode": "light"}
html_sidebars: dict[str, list[str]] = {"tutorial": []}
html_static_path = ["_static"]
html_css_files = ["tomo.css"]
html_show_sourcelink = False
