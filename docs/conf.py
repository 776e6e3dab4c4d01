"""Sphinx's settings for the manual. The source folder is the repository, so that links work in both."""

import sys
from pathlib import Path

from geofert import __version__

sys.path.insert(0, str(Path(__file__).parent))

project = "geofert"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "site_pages"]

root_doc = "README"
include_patterns = [
    "README*.md",
    "docs/*.md",
    "*/README.md",
    "tools/*/README.md",
    "src/geofert/*/data/README.md",
]
exclude_patterns = [".*", "build"]
nitpicky = True
smartquotes = False  # they would turn the dashes of a flag into one

myst_heading_anchors = 3
myst_enable_extensions = ["html_image"]

autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # the docstrings give the types, in words
napoleon_google_docstring = False
# As plain text: a type would otherwise have to be a link, and most are to other packages.
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"geofert {release}"
html_copy_source = False
html_show_copyright = False
