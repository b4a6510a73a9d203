"""The pages of job keys, from the pydantic models and the docstring under each of their fields.

A docstring may end in a sentence "Default: ...", which stands for a default that the code works out.
"""

import ast
import inspect
import itertools
from collections.abc import Iterator
from functools import cache
from typing import Literal, NamedTuple

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from hpcstoch.core.spec import Job
from hpcstoch.core.validation import tables_in
from hpcstoch.entropy.options import SolverOptions
from hpcstoch.inputs.covariance.kernel_spec import KernelKeys
from hpcstoch.inputs.covariance.kernels import KERNELS
from hpcstoch.inputs.covariance.spec import CorrelationSpec, CovarianceSpec
from hpcstoch.inputs.geometry import GridSpec
from hpcstoch.inputs.marginals.spec import MarginalSpec
from hpcstoch.inputs.measurements.spec import MeasurementsSpec
from hpcstoch.inputs.mesh_spec import MeshSpec
from hpcstoch.inputs.spectra.named import SPECTRA
from hpcstoch.inputs.spectra.spec import SpectrumSpec
from hpcstoch.inputs.tables import TableSpec
from hpcstoch.methods.registry import METHODS, job_class
from tools.reference.markdown import Blocks, Undescribed, anchor, prose, table
from tools.reference.values import Describer, toml

Table = type[BaseModel]

_SHARED: dict[str, Table] = {
    "data": TableSpec,
    "grid": GridSpec,
    "mesh": MeshSpec,
    "marginal": MarginalSpec,
    "correlation": CorrelationSpec,
    "covariance": CovarianceSpec,
    "spectrum": SpectrumSpec,
    "measurements": MeasurementsSpec,
    "solver": SolverOptions,
}
#: Keys that are declared as text, and that a validator holds to the names in a registry.
_CHOICES = {(Job, "method"): METHODS, (KernelKeys, "name"): KERNELS, (SpectrumSpec, "name"): SPECTRA}


class Section(NamedTuple):
    """The one place where a table's keys are listed."""

    page: str
    key: str  # dotted, or empty for the top level of a job
    introduction: str


Sections = dict[Table, Section]


def pages() -> dict[str, Blocks]:
    sections = _sections()
    titles = {"job.md": "Keys of every job", "tables.md": "Tables that methods share"}
    titles |= {f"{method}.md": f"Keys of `{method}`" for method in METHODS}
    blocks = {page: [f"# {title}"] for page, title in titles.items()}
    for kind, section in sections.items():
        blocks[section.page] += _section(kind, sections)
    return blocks


def _sections() -> Sections:
    """Every table that a job can hold, in the order of the pages."""
    sections: Sections = {}

    def add(kind: Table, section: Section) -> None:
        sections[kind] = section
        for name, field in kind.model_fields.items():
            for inner in tables_in(field.annotation):
                if inner not in sections and inner not in _SHARED.values():
                    key = f"{section.key}.{name}".lstrip(".")
                    add(inner, Section(section.page, key, _first_sentence(_description(kind, name))))

    methods = ", ".join(f"[`{method}`]({method}.md)" for method in METHODS)
    add(
        Job,
        Section("job.md", "", f"Any [job file](../cli.md#job-files) takes these. Each method adds its own: {methods}."),
    )
    for key, kind in _SHARED.items():
        add(kind, Section("tables.md", key, prose(inspect.cleandoc(kind.__doc__ or "").split("\n\n")[0])))
    for method in METHODS:
        introduction = f"[The method's page](../{method}.md) says when to use it, and how it works."
        add(job_class(method), Section(f"{method}.md", "", introduction))
    return sections


def _section(kind: Table, sections: Sections) -> Iterator[str]:
    section = sections[kind]

    def link_to(other: Table) -> str:
        page, key, _ = sections[other]
        if not key:
            return page
        return f"#{anchor(key)}" if page == section.page else f"{page}#{anchor(key)}"

    introduction = section.introduction
    names = sorted(kind.model_fields, key=lambda name: not kind.model_fields[name].is_required())
    if base := next((parent for parent in kind.__mro__[1:] if parent in sections), None):
        names = [name for name in names if _declarer(kind, name) not in base.__mro__]
        if base is Job:
            introduction += " Beside the [keys of every job](job.md), it takes these."
        elif base is TableSpec:
            introduction += f" A `file` is read with the keys of [`data`]({link_to(base)})."
        else:
            introduction += f" It takes the keys of [`{sections[base].key}`]({link_to(base)}) too."

    if section.key:
        yield f"## `{section.key}`"
    yield introduction
    yield table(["key", "value", "default", "meaning"], [_row(kind, name, Describer(link_to)) for name in names])


def _row(kind: Table, name: str, describer: Describer) -> list[str]:
    field = kind.model_fields[name]
    annotation: object = field.annotation
    for (owner, key), choices in _CHOICES.items():
        if issubclass(kind, owner) and key == name:
            annotation = Literal[tuple(choices)]
    meaning, _, stated_default = _description(kind, name).partition(" Default: ")
    default = stated_default.removesuffix(".") or _default(field)
    return [f"`{name}`", describer.words(annotation, field.metadata), default, meaning]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default_factory or field.default in (None, "", [], {}):
        return ""
    return toml(field.default)


def _description(kind: Table, name: str) -> str:
    declarer = _declarer(kind, name)
    if name not in _docstrings(declarer):
        raise Undescribed(f"Describe the key `{name}` in a docstring under it, in {declarer.__module__}.")
    return prose(_docstrings(declarer)[name])


def _first_sentence(text: str) -> str:
    return text.split(". ")[0].removesuffix(".") + "."


def _declarer(kind: Table, name: str) -> type:
    return next(parent for parent in kind.__mro__ if name in inspect.get_annotations(parent))


@cache
def _docstrings(kind: type) -> dict[str, str]:
    """Python keeps no docstring of an attribute, so they come from the source."""
    definition = ast.parse(inspect.getsource(kind)).body[0]
    assert isinstance(definition, ast.ClassDef)
    found = {}
    for statements in itertools.pairwise(definition.body):
        match statements:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                found[name] = text
    return found
