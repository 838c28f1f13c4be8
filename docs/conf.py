"""Settings for Sphinx, which `make docs` runs. The site that it builds fetches nothing."""

import sys
from pathlib import Path

import rebayes_py

sys.path.insert(0, str(Path(__file__).with_name("_extensions")))

project = html_title = "rebayes-py"
release = rebayes_py.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "bibliography",
    "gallery",
    "mathml",
]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
myst_heading_anchors = 3

default_role = "py:obj"
templates_path = ["_templates"]
add_module_names = False
autodoc_typehints = "none"  # The docstrings give the types in words.
napoleon_google_docstring = False
# Those words are shown as they stand, and are not looked up as the names of classes.
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = False
html_show_search_summary = False  # A browser refuses to fetch the summaries from a folder.
