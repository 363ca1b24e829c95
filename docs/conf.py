"""Builds the manual: sphinx-build -W docs build/html."""

project = "otrare"
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.mathjax"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme_options = {"page_width": "1380px", "body_max_width": "none"}  # so that a line of code fits
numpydoc_show_class_members = False
autodoc_typehints = "none"
# The members of our private base classes, but not those of OpenTURNS.
foreign_bases = (
    "ProbabilitySimulationResult,ProbabilitySimulationResultImplementation,SimulationResult,"
    "Distribution,_DistributionImplementationTypedInterfaceObject,InterfaceObject,PersistentObject,Object,BaseException"
)
autodoc_default_options = {"members": True, "inherited-members": foreign_bases}
