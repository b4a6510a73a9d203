"""Tables in binary files: .xlsx, .npy, .npz, .mat and HDF5. None of them is allowed to unpickle."""

import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcstoch.errors import InputError, did_you_mean
from hpcstoch.io.sheet import Sheet, arrange
from hpcstoch.io.table_options import TableOptions
from hpcstoch.io.text import MAX_FILE_BYTES


def read_container(path: Path, options: TableOptions) -> Sheet | None:
    """None for a file that is none of these, whatever its name."""
    with path.open("rb") as file:
        start = file.read(8)
    try:
        if start.startswith(b"\x93NUMPY"):
            return _sheet(path, np.load(path, mmap_mode="r"))
        if start.startswith(b"PK\x03\x04"):
            return _read_archive(path, options)
        if h5py.is_hdf5(path):
            return _read_hdf5(path, options.variable, from_matlab=start.startswith(b"MATLAB"))
        if path.suffix.lower() == ".mat":
            from scipy.io import loadmat

            stored = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
            return _sheet(path, _choose(path, stored, options.variable))
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(f"{path} cannot be read ({error}). Save it again as a plain array of numbers.") from None
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or protected Excel file. Save it as .xlsx or CSV.")
    return None


def _read_archive(path: Path, options: TableOptions) -> Sheet:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"{path} unpacks to more than 2 GB, the limit for an input file. Give a part of it.")
        is_workbook = "xl/workbook.xml" in archive.namelist()
    if is_workbook:
        return _read_workbook(path, options)
    with np.load(path) as arrays:
        return _sheet(
            path,
            arrays[options.variable] if options.variable in arrays else _choose(path, dict(arrays), options.variable),
        )


def _read_workbook(path: Path, options: TableOptions) -> Sheet:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions that hold no values
        sheets = {}
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            cells = (["" if cell is None else str(cell).strip() for cell in row] for row in sheet.values)
            if rows := [
                (number, row) for number, row in enumerate(cells, 1) if any(row) and number > options.skip_rows
            ]:
                sheets[sheet.title] = rows[: max(0, len(rows) - options.skip_footer)]
    rows = _named(path, sheets, options.sheet, "sheet")
    width = max((index + 1 for _, row in rows for index, cell in enumerate(row) if cell), default=0)
    return arrange([(number, (row + [""] * width)[:width]) for number, row in rows], [], options.header, str(path))


def _read_hdf5(path: Path, variable: str | None, from_matlab: bool) -> Sheet:
    with h5py.File(path, "r", locking=False) as file:
        found: dict[str, Any] = {}
        file.visititems(lambda name, node: found.update({name: node}) if isinstance(node, h5py.Dataset) else None)
        dataset = _choose(path, found, variable and variable.lstrip("/"))
        if dataset.nbytes > MAX_FILE_BYTES:
            raise InputError(f"{path}: {dataset.name} is larger than 2 GB, the limit for an input. Give a part of it.")
        return _sheet(path, dataset[...].T if from_matlab else dataset[...])


def _choose(path: Path, arrays: Mapping[str, Any], name: str | None) -> Any:
    tables = {key: array for key, array in arrays.items() if array.dtype.kind in "fiubV" and array.size > 1}
    return _named(path, arrays if name else tables, name, "variable")


def _named(path: Path, choices: Mapping[str, Any], name: str | None, key: str) -> Any:
    if name is None and len(choices) != 1:
        listed = ", ".join(list(choices)[:20])
        raise InputError(f"{path} holds {listed}. Pick one with `{key}`." if choices else f"{path} holds no table.")
    if name is not None and name not in choices:
        raise InputError(f"{path} has no {key} '{name}'.{did_you_mean(name, choices)}")
    return next(iter(choices.values())) if name is None else choices[name]


def _sheet(path: Path, array: Any) -> Sheet:
    array = array.toarray() if hasattr(array, "toarray") else array
    names = array.dtype.names
    if names and array.ndim == 1:
        columns = [
            array[name].astype(float) if array[name].dtype.kind in "fiub" else array[name].astype(str).tolist()
            for name in names
        ]
    elif array.dtype.kind in "fiub" and array.ndim in (1, 2) and array.size:
        columns = list(np.array(array, dtype=float).reshape(len(array), -1).T)
    else:
        raise InputError(f"{path} holds {array.dtype} of shape {array.shape}. A table is real numbers on 1 or 2 axes.")
    return Sheet(columns, np.arange(1, len(array) + 1), list(names) if names else None)
