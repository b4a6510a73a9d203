"""The text of docs/gallery.md, which follows from the jobs alone."""

import tomllib

from tools.gallery.examples import ROOT, jobs

PAGE = ROOT / "docs/gallery.md"
PICTURES = ROOT / "docs/gallery"

_HEADINGS = {
    "itam": "Fields on meshes, and processes of any covariance",
    "field": "Stationary processes and fields",
    "accelerogram": "Ground motions",
    "plom": "New rows for a table",
    "optimize": "Designs from a few runs",
    "maxent": "Laws from expectations",
    "random-matrix": "Random matrices",
    "positive-field": "Positive fields",
}
_OPENING = """\
<!-- Written by `make gallery` from the files in jobs/. -->

# Gallery

Each example job, with some of the plots of its result. All the data are made up. To make one yourself:

```sh
hpcstoch example helix    # copies the job here, with its data
hpcstoch run helix.toml
hpcstoch report helix.h5  # every plot, on one page
```
"""


def page() -> str:
    by_method: dict[str, dict[str, str]] = {method: {} for method in _HEADINGS}
    for name, job in jobs().items():
        by_method[tomllib.loads(job)["method"]][name] = job
    contents = ["| method | examples |", "|---|---|"]
    sections = []
    for method, examples in by_method.items():
        links = ", ".join(f"[{name}](#{name})" for name in examples)
        contents.append(f"| [`{method}`]({method}.md) | {links} |")
        sections.append(f"## {_HEADINGS[method]}\n")
        sections += [_entry(name, job) for name, job in examples.items()]
    return "\n".join([_OPENING, *contents, "", *sections])


def _entry(name: str, job: str) -> str:
    """A job's first line is a comment that describes it."""
    description, _, keys = job.partition("\n")
    picture = f"![Plots of the example {name}]({PICTURES.name}/{name}.webp)"
    return f"### {name}\n\n{description.lstrip('# ')}\n\n{picture}\n\n```toml\n{keys}```\n"
