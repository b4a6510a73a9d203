"""Realizations for other programs. The name of the output chooses the format."""

import re
from pathlib import Path

from hpcstoch.errors import InputError, did_you_mean
from hpcstoch.io.exports.arrays import Realizations, entry_names, export_csv, export_mat, export_npy, export_rows
from hpcstoch.io.exports.matrices import matrix_encoder
from hpcstoch.io.exports.on_mesh import export_xdmf, mesh_file_of, vtu_encoder
from hpcstoch.io.exports.series import at2_encoder, column_encoder, place_axes, vtk_encoder
from hpcstoch.io.exports.workbook import export_xlsx
from hpcstoch.io.store.durable import replacing, writing

SUFFIXES = (".csv", ".xlsx", ".npy", ".mat", ".txt", ".AT2", ".vtk", ".vtu", ".xdmf", ".mtx", ".npz")

_IN_ONE_FILE = {".csv": export_csv, ".xlsx": export_xlsx, ".npy": export_npy, ".mat": export_mat, ".txt": export_rows}
_LEAST_DIGITS = 4  # of a realization's index in a file name, so that the names sort in order
_LONGEST_ENDING = 40  # characters of a component's name in a file name


def claim(paths: list[Path], overwrite: bool) -> None:
    """Make sure, before any is written, that all these files of one folder may be."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Give --overwrite to replace it, or choose another name.")
    with writing(paths[0]):
        paths[0].parent.mkdir(parents=True, exist_ok=True)


def export(path: Path, source: Realizations, overwrite: bool = False, most_files: int | None = None) -> list[Path]:
    """Write ``source`` and return the files. Where it takes several, the realization's index joins each name."""
    suffix = path.suffix.lower()
    if suffix not in map(str.lower, SUFFIXES):
        guess = did_you_mean(suffix, SUFFIXES)
        hint = guess if guess.endswith("?") else ""
        raise InputError(f"{path}: the name must end in one of {', '.join(SUFFIXES)}.{hint}")
    if suffix == ".xdmf":
        return _export_pointers(path, source, overwrite)
    is_series_as_text = suffix == ".txt" and bool(place_axes(source.layout))
    if suffix not in _IN_ONE_FILE or is_series_as_text:
        return _export_one_by_one(path, source, overwrite, most_files)
    claim([path], overwrite)
    _IN_ONE_FILE[suffix](path, source)
    return [path]


def earlier_files(path: Path, written: list[Path]) -> list[Path]:
    """The numbered files that an export under the name ``path`` has left, other than those just ``written``."""
    numbered = re.compile(rf"{re.escape(path.stem)}_[0-9]{{{_LEAST_DIGITS},}}(_.*)?{re.escape(path.suffix)}")
    return sorted({other for other in path.parent.iterdir() if numbered.fullmatch(other.name)} - set(written))


def _export_pointers(path: Path, source: Realizations, overwrite: bool) -> list[Path]:
    if source.stored is None:
        raise InputError(".xdmf points into the samples of a result, and cannot hold these values. Use .vtu or .csv.")
    if mesh_file_of(path).resolve() == source.stored.path.resolve():
        raise InputError(f"{path} would keep its mesh in {mesh_file_of(path)}, the result itself. Choose another name.")
    claim([path, mesh_file_of(path)], overwrite)
    export_xdmf(path, source, source.stored)
    return [path]


def _export_one_by_one(path: Path, source: Realizations, overwrite: bool, most_files: int | None) -> list[Path]:
    """A file for each realization and, in a series, for each of its components."""
    suffix = path.suffix.lower()
    layout = source.layout
    if suffix in (".vtk", ".vtu"):
        encode = vtk_encoder(layout) if suffix == ".vtk" else vtu_encoder(layout)
        endings = [""]
    elif suffix in (".mtx", ".npz"):
        encode = matrix_encoder(layout, suffix)
        endings = [""]
    else:
        encode = at2_encoder(layout) if suffix == ".at2" else column_encoder()
        component_axes = layout.axes[len(place_axes(layout)) :]
        endings = _component_endings(entry_names(component_axes))
    files = len(source.indices) * len(endings)
    if most_files is not None and files > most_files:
        raise InputError(
            f"{path.suffix} takes a file for each realization, {files:,} in all. "
            "Say how many realizations you want with --samples."
        )
    digits = max(_LEAST_DIGITS, len(str(source.indices[-1])))
    numbers = [f"_{index:0{digits}d}" for index in source.indices] if len(source.indices) > 1 else [""]
    paths = [path.with_stem(f"{path.stem}{number}{ending}") for number in numbers for ending in endings]
    claim(paths, overwrite)
    targets = iter(paths)
    for index, values in source.one_by_one():
        components = [values] if len(endings) == 1 else values.reshape(-1, len(endings)).T
        for component in components:
            with replacing(next(targets)) as temporary, temporary.open("wb") as file:
                file.writelines(encode(f"{source.title}, realization {index}", component))
    return paths


def _component_endings(names: list[str]) -> list[str]:
    """An ending for the file of each component: its name made harmless, or its number if two would then clash."""
    if len(names) == 1:
        return [""]
    endings = ["_" + re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:_LONGEST_ENDING] for name in names]
    distinct = len({ending.lower() for ending in endings}) == len(endings)
    return endings if distinct else [f"_{number}" for number in range(len(names))]
