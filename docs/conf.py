import scipy_nl_ext

project = "scipy_nl_ext"
author = "the scipy_nl_ext developers"
release = scipy_nl_ext.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "numpydoc",
    "matplotlib.sphinxext.plot_directive",
]
exclude_patterns = ["_build"]
myst_heading_anchors = 2
default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_show_class_members = False
plot_formats = [("png", 130)]
plot_html_show_formats = plot_html_show_source_link = False
plot_include_source = True

html_theme = "furo"
html_title = project
html_show_copyright = False
