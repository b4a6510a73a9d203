"""The dataset /samples of a result file: stored in it, or a virtual dataset over the files of its parts folder."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from hpcstoch.io.layout import Layout
from hpcstoch.io.store.durable import reading
from hpcstoch.io.store.pieces import REDRAW, Span
from hpcstoch.io.store.writers import Storage
from hpcstoch.parallel.partition import tiles

#: HDF5 keeps every shard of a virtual dataset open. So many are safe under the lowest usual `ulimit -n`, which is 256.
FEW_SHARDS = 128

# The mark by which netCDF readers know a dimension that has no coordinate values.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."


def read_spans(folder: Path, spans: list[Span], start: int, stop: int, *, rows: int) -> Iterator[np.ndarray]:
    """Realizations ``start`` to ``stop - 1`` from ordered ``spans``, at most ``rows`` at a time."""
    for span in spans:
        low = max(start, span.start)
        high = min(stop, span.stop)
        if low < high:
            with reading(folder / span.source, REDRAW) as file:
                dataset = file["samples"]
                for left, right in tiles(span.row_of(low), span.row_of(high), rows):
                    chunk = dataset[left:right]
                    if len(chunk) < right - left:
                        raise ValueError("rows are missing")
                    yield chunk


def link_samples(file: h5py.File, folder: str, spans: list[Span], storage: Storage) -> None:
    """Make /samples a virtual dataset over ``spans``. ``folder`` is relative to the file; absent rows read as NaN."""
    first = spans[0].start
    layout = h5py.VirtualLayout((spans[-1].stop - first, *storage.shape), storage.dtype)
    for span in spans:
        end = span.row_of(span.stop)
        name = f"{folder}/{span.source}".replace("%", "%%")  # HDF5 reads a source's name as a format
        source = h5py.VirtualSource(name, "samples", (end, *storage.shape))
        layout[span.start - first : span.stop - first] = source[span.offset : end]
    file.create_virtual_dataset("samples", layout, fillvalue=np.nan)


def name_axes(file: h5py.File, layout: Layout) -> None:
    """Attach dimension scales to /samples, from which xarray and netCDF readers take named axes."""
    samples = file["samples"]
    if layout.units:
        samples.attrs["units"] = layout.units
    scales = [_bare_dimension(file, "sample", len(samples))]
    for axis in layout.axes:
        if axis.labels is None and axis.coordinates is None:
            scales.append(_bare_dimension(file, axis.name, axis.size))
            continue
        values = axis.coordinates if axis.labels is None else np.array(axis.labels, h5py.string_dtype())
        scale = file.create_dataset(axis.name, data=values)
        scale.make_scale(axis.name)
        if axis.units:
            scale.attrs["units"] = axis.units
        if axis.label_units:
            units = file.create_dataset(f"{axis.name}_units", data=np.array(axis.label_units, h5py.string_dtype()))
            units.dims[0].attach_scale(scale)
        scales.append(scale)
    for dimension, scale in zip(samples.dims, scales, strict=True):
        dimension.attach_scale(scale)
        dimension.label = scale.name.lstrip("/")
    if layout.entries is not None:
        entries = file.create_dataset("entries", data=layout.entries)
        entries.dims[0].attach_scale(file["entry"])
        entries.dims[1].attach_scale(_bare_dimension(file, "row_and_column", 2))
    if layout.points is not None:
        points = file.create_dataset("points", data=layout.points)
        if layout.axes[0].units:
            points.attrs["units"] = layout.axes[0].units
        points.dims[0].attach_scale(file["point"])
        points.dims[1].attach_scale(_bare_dimension(file, "space", layout.points.shape[1]))
    if layout.mesh is not None:
        numbers = file.create_dataset(f"{layout.mesh.noun}_numbers", data=layout.mesh.numbers)
        numbers.dims[0].attach_scale(scales[1])


def _bare_dimension(file: h5py.File, name: str, size: int) -> h5py.Dataset:
    scale = file.create_dataset(name, (size,), "f4")  # never written, so it takes no space
    scale.make_scale(f"{_BARE_DIMENSION}{size:10d}")
    return scale
