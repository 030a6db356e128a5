"""Sphinx's settings. The build needs no network, and neither does the site."""

import sys
from pathlib import Path

import mixreg

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "mixreg"
author = copyright = "The mixreg developers"
release = mixreg.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
    "examples",
    "features",
    "mathml",
    "public_names",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # docstrings quote values that are meant to be typed

default_role = "code"
add_module_names = False
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../vignettes",
    "gallery_dirs": "vignettes",
    "filename_pattern": r"\.py$",  # by default only plot_*.py would be run
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
}

# Sphinx writes search.html itself, so no page may be named search.md.
templates_path = ["_templates"]
html_title = "mixreg"
html_theme = "pydata_sphinx_theme"
html_theme_options = {"navbar_center": [], "secondary_sidebar_items": ["page-toc"]}
html_sidebars = {"**": ["contents"]}
html_static_path = ["_static"]
html_css_files = ["mixreg.css"]
html_math_renderer = "mathml"
