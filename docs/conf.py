"""Build the site with: python -m sphinx -W docs site"""

import mpdesign

project = "mpdesign"
author = copyright = "The mpdesign developers"
release = mpdesign.__version__

extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["**/.ipynb_checkpoints"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["tables.css"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # The tests run the notebooks.

default_role = "literal"
templates_path = ["_templates"]
autodoc_typehints = "none"
numpydoc_show_class_members = False
