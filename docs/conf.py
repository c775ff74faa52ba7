"""Sphinx settings. Building the site also runs the labs."""

import spreg_peer

project = "spreg_peer"
author = "The spreg_peer developers"
copyright = f"2026, {author}"
release = spreg_peer.__version__

extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 300
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False
html_theme = "pydata_sphinx_theme"
html_title = project
html_sidebars = {"**": []}
