"""Sphinx's settings for `make docs`.

The site's sources start at the root of the repository, so that a link between two pages is the same on the site and in
a clone. The pages hold nothing but plain Markdown.
"""

import shutil
from pathlib import Path

from docutils import nodes
from pygments.lexers.special import TextLexer

import hpcstoch

METHODS = ["plom", "optimize", "itam", "field", "maxent", "accelerogram", "random-matrix", "positive-field"]
#: The sidebar. A page that is missing here fails the build.
NAVIGATION = {
    "Tutorials": [f"docs/tutorials/{page}" for page in ["slope", "table", "records", "slurm"]],
    "Methods": ["docs/gallery", *(f"docs/{method}" for method in METHODS)],
    "Your data": ["docs/inputs", "docs/meshes", "docs/measurements", "docs/records"],
    "Running": ["docs/install", "docs/cli", "docs/api", "docs/solver", "docs/clusters"],
    "Results": ["docs/checks", "docs/exports", "docs/format"],
    "Reference": [f"docs/reference/{page}" for page in ["commands", "python", "job", "tables", *METHODS]],
    "The project": [
        "CHANGELOG",
        "docs/validation",
        "docs/performance",
        "docs/algorithms",
        "docs/architecture",
        "CONTRIBUTING",
    ],
}

project = "hpcstoch"
release = hpcstoch.__version__
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["*.md", "docs", "docs/**"]
myst_heading_anchors = 4
highlight_language = "none"
smartquotes = False  # they would turn --option into a dash, and curl the quotes of TOML's strings

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["site"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # browsers do not let a page from a file fetch the others


def add_navigation(app, page, source):
    if page == root_doc:
        for caption, pages in NAVIGATION.items():
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


def index_keys(app, doctree):
    """Lets the search lead to the row of a job key, and marks the tables of keys for the style sheet."""
    if not app.env.docname.startswith("docs/reference/"):
        return
    for table in doctree.findall(nodes.table):
        head, *rows = table.findall(nodes.row)
        if head[0].astext() != "key":
            continue
        table["classes"].append("keys")
        is_top_level = isinstance(table.parent.parent, nodes.document)
        prefix = "" if is_top_level else f"{table.parent[0].astext()}."
        for row in rows:
            key = prefix + row[0].astext()
            row["ids"].append(f"key-{key}")
            if not is_top_level:  # several methods have top-level keys of one name
                app.env.get_domain("std").note_object("confval", key, f"key-{key}")


def write_index(app, error):
    if error is None:
        shutil.copyfile(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    for ending in ("csv", "inp"):  # the tutorials show such files, which Pygments does not know
        app.add_lexer(ending, TextLexer)
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", index_keys)
    app.connect("build-finished", write_index)
