"""Sphinx settings."""

import sys
import warnings
from pathlib import Path

import skhmtsr

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
warnings.filterwarnings("ignore", message=".*non-interactive, and thus cannot be shown")

project = "skhmtsr"
copyright = "The skhmtsr developers"
release = skhmtsr.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
numpydoc_show_class_members = False
autodoc_typehints = "none"
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": r"(^|[/\\])_[^/\\]*$",
    "download_all_examples": False,
    "write_computation_times": False,
}
html_theme_options = {"page_width": "1100px", "fixed_sidebar": True}
