"""The page of Python functions and classes, from their signatures and their docstrings in NumPy's style."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import hpcstoch
from tools.reference.markdown import Blocks, Undescribed, anchor, fenced, prose

_PUBLIC: list[str] = hpcstoch.__all__  # type: ignore[attr-defined]  # the stub has no list of its own names
#: The members that users may rely on. **Every later release has to keep each name that is listed here.**
_MEMBERS = {
    "Result": "ok verdict complete converged checks samples model method seed first count shape path quantity "
    "failures pointwise job provenance read chunks outputs info plots",
    "Check": "name status message value limit standard_error",
    "Model": "sample check",
    "PlomModel": "names units columns relations set_size",
    "OptimizeModel": "optimum optimum_by_name objective constraints feasible design_names predict",
    "ItamModel": "error_percent mesh conditioning latent_size transform",
    "FieldModel": "error_percent seasons conditioning latent_size transform",
    "MaxentModel": "multipliers",
    "AccelerogramModel": "multipliers",
    "RandomMatrixModel": "multipliers to_sparse",
    "PositiveFieldModel": "multipliers mesh",
    "Prediction": "objective constraints outside",
    "Conditional": "columns mean std standard_error quantiles exceedance samples outside probabilities estimators "
    "bandwidths uses_plom",
    "Suite": "records indices scale rules complies",
    "NearestCorrelation": "matrix distance iterations converged",
}
_SIGNATURE_WIDTH = 88  # fits the site's column


class Entry(NamedTuple):
    """An item under a docstring's heading, such as a parameter."""

    names: list[str]
    kind: str
    text: str

    def bullet(self) -> str:
        names = ", ".join(f"`{name}`" for name in self.names)
        return f"- {names} ({prose(self.kind)}): {self.text}" if self.kind else f"- {names}: {self.text}"


def page() -> Blocks:
    public = {name: getattr(hpcstoch, name) for name in _PUBLIC}
    functions = [name for name, value in public.items() if inspect.isfunction(value)]
    errors = [name for name in public if name not in functions and issubclass(public[name], Exception)]
    if unlisted := public.keys() - {*functions, *errors, *_MEMBERS}:
        raise Undescribed(f"List the public members of {', '.join(sorted(unlisted))} in {__name__}.")

    blocks = [
        "# Python functions and classes",
        "All are names in the package `hpcstoch`. [The Python API](../api.md) shows how they fit together.",
        "\n".join([f"- Functions: {_links(functions)}", f"- Classes: {_links(list(_MEMBERS))}", "- [Errors](#errors)"]),
    ]
    for name in functions:
        blocks += [f"## `{name}`", *_function(name, public[name]), *_job_keys(public[name])]
    for name in _MEMBERS:
        blocks += [f"## {_heading(name)}", *_class(public[name])]
    return [*blocks, "## Errors", "\n".join(_error(public[name]).bullet() for name in errors)]


def _job_keys(function: Any) -> Iterator[str]:
    """For a function that returns a model, the way to the keys of its method."""
    for entry in _entries(_parts(function).get("Returns", "")):
        if method := _member(entry.names[0], "method"):
            yield f"See also [the method](../{method}.md), and [the keys of its job]({method}.md)."


def _heading(name: str) -> str:
    """Anchors ignore case, so a class that is called like a function needs a further word."""
    is_namesake = name in _MEMBERS and name.lower() in _PUBLIC
    return f"`{name}` (class)" if is_namesake else f"`{name}`"


def _links(names: list[str]) -> str:
    return ", ".join(f"[`{name}`](#{anchor(_heading(name))})" for name in names)


def _function(name: str, function: Any) -> Iterator[str]:
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    signature = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    yield fenced("text", textwrap.fill(f"{name}{signature}", _SIGNATURE_WIDTH, subsequent_indent="    "))

    parts = _parts(function)
    yield from map(prose, parts[""].split("\n\n"))
    entries = _entries(parts.get("Parameters", ""))
    if missing := signature.parameters.keys() - {each for entry in entries for each in entry.names}:
        raise Undescribed(f"Describe {', '.join(sorted(missing))} under Parameters in the docstring of {name}.")
    if entries:
        yield "\n".join(entry.bullet() for entry in entries)
    for heading in ("Returns", "Raises"):
        for names, _, text in _entries(parts.get(heading, "")):
            kind = _links(names) if names[0] in _MEMBERS else f"`{', '.join(names)}`"
            yield f"**{heading}** {kind}. {text}"
    for paragraph in filter(None, parts.get("Examples", "").split("\n\n")):
        yield fenced("pycon", paragraph) if paragraph.startswith(">>>") else prose(paragraph)


def _class(kind: type) -> Iterator[str]:
    yield _summary(kind)
    members = _MEMBERS[kind.__name__].split()
    methods = [name for name in members if inspect.isfunction(getattr(kind, name, None))]
    attributes = [_attribute(kind, name, members).bullet() for name in members if name not in methods]
    if attributes:
        yield "\n".join(dict.fromkeys(attributes))  # some share a description
    for name in methods:
        method = getattr(kind, name)
        yield f"### `{kind.__name__}.{name}`"
        sharers = [other for other in _MEMBERS if name in _MEMBERS[other].split() and _member(other, name) is method]
        if sharers[0] == kind.__name__:
            yield from _function(name, method)
        else:
            yield f"As {_links([f'{sharers[0]}.{name}'])}."


def _member(owner: str, name: str) -> Any:
    return getattr(getattr(hpcstoch, owner, None), name, None)


def _attribute(kind: type, name: str, public: list[str]) -> Entry:
    """From the class's Attributes, or else from the docstring of a property."""
    for entry in _entries(_parts(kind).get("Attributes", "")):
        if name in entry.names:
            return Entry([each for each in entry.names if each in public], "", entry.text)
    member = getattr(kind, name, None)
    if not hasattr(member, "__get__"):
        raise Undescribed(f"Describe {name} under Attributes in the docstring of {kind.__name__}.")
    return Entry([name], "", _summary(member))


def _error(kind: type) -> Entry:
    bases = " and ".join(f"``{base.__name__}``" for base in kind.__bases__)
    return Entry([kind.__name__], f"a kind of {bases}", _summary(kind))


def _summary(described: Any) -> str:
    return prose(_parts(described)[""].split("\n\n")[0])


def _parts(described: Any) -> dict[str, str]:
    """A docstring's text under each of its headings. That before the first one has the empty heading."""
    docstring = inspect.getdoc(described)
    if not docstring:
        raise Undescribed(f"Give {described} a docstring.")
    opening, *rest = re.split(r"^(\w+)\n-{3,}\n", docstring, flags=re.M)
    return {"": opening.strip()} | {heading: text.strip() for heading, text in zip(rest[::2], rest[1::2], strict=True)}


def _entries(text: str) -> list[Entry]:
    entries = []
    for head, body in re.findall(r"^(\S.*)\n((?: +.*\n?)+)", text, flags=re.M):
        names, _, kind = head.partition(" : ")
        entries.append(Entry(names.split(", "), kind, prose(body)))
    return entries
