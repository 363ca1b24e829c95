"""Builds the manual: sphinx-build -W docs build/html. With -D plot_gallery=0, the examples are not run."""

import re
from pathlib import Path

import matplotlib

matplotlib.rcParams["savefig.bbox"] = "tight"  # the viewer of OpenTURNS may put a label outside its figure

project = "otrare"
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.mathjax", "sphinx_gallery.gen_gallery"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme_options = {"page_width": "95%", "body_max_width": "1150px", "sidebar_includehidden": False}
html_static_path = ["_static"]
numpydoc_show_class_members = False
autodoc_typehints = "none"
# The members of our private base classes, but not those of OpenTURNS.
foreign_bases = (
    "ProbabilitySimulationResult,ProbabilitySimulationResultImplementation,SimulationResult,"
    "Distribution,_DistributionImplementationTypedInterfaceObject,InterfaceObject,PersistentObject,Object,BaseException"
)
autodoc_default_options = {"members": True, "inherited-members": foreign_bases}
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": r"^(?!plot_)",
    "capture_repr": (),
    "within_subsection_order": "FileNameSortKey",
    "reset_modules": (),  # which would undo the setting above
    "download_all_examples": False,
    "write_computation_times": False,
}


def link_to_the_gallery(app, name, source):
    """In the sources, a link leads to an example's script. In the site, it leads to that example's page."""
    source[0] = re.sub(r"\]\(\.\./examples/(plot_\w+)\.py\)", r"](gallery/\1.rst)", source[0])


def list_the_pages(app, name, source):
    """The README has the one list of them, with a row for each question."""
    if name != "index":
        return
    table = (Path(app.srcdir).parent / "README.md").read_text(encoding="utf-8").split("## Manual")[1]
    for question, links in re.findall(r"^\| (.*?) \| (\[.*) \|$", table, re.MULTILINE):
        links = links.replace("(examples)", "(docs/gallery/index.rst)")
        entries = "\n".join(f"{title} <{page}>" for title, page in re.findall(r"\[(.*?)\]\(docs/(.*?)\.\w+\)", links))
        source[0] += f"\n```{{toctree}}\n:maxdepth: 1\n:caption: {question}\n\n{entries}\n```\n"


def setup(app):
    app.connect("source-read", list_the_pages)
    app.connect("source-read", link_to_the_gallery)
