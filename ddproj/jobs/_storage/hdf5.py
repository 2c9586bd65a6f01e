"""A result file's HDF5 metadata, which is written once, before any run.

Every dataset is contiguous and allocated up front, so results go in as plain bytes at known offsets.
A kill at any moment then leaves a file that opens. docs/results.md describes the format.
"""

import contextlib
import dataclasses
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ddproj._arrays import Array
from ddproj._errors import ModelError
from ddproj._version import __version__
from ddproj.jobs._specification.layout import Field, Layout
from ddproj.jobs._specification.status import Status, status_name
from ddproj.jobs._storage.contents import FORMAT_VERSION, Contents, checksum
from ddproj.jobs._storage.heaps import find_heaps, is_heap_sound

SUFFIXES = (".h5", ".hdf5", ".nc")
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."  # netCDF looks for these words
_STATUS = {"flag_masks": np.array(list(Status), "u1"), "flag_meanings": status_name(sum(Status)).replace(",", "")}
_TEXTS = ("model", "job", "layout", "ddproj_version", "shard", "question", "conditions")
_FIRST_HEAP = 2048  # where HDF5 puts it; version 1 does not say
_FAILURES = (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError)


class NotOurs(ModelError):
    """The file is no ddproj result."""


class Damaged(ModelError):
    """Some of a result file is not as it was written."""


class Header(NamedTuple):
    contents: Contents
    places: dict[str, int | Array]  # each dataset's offset, or its values if a tool such as h5repack has compressed it


class HeaderChecksums(NamedTuple):
    """Enough to tell whose a file is when its texts are damaged."""

    checksums: dict[str, int]
    seed: int
    chunk: int
    format_version: int


def create(path: Path, contents: Contents) -> None:
    """Every dataset is contiguous and has its place at once, so that later writes need no HDF5 and change no header."""
    import h5py

    # In this version of its format, HDF5 keeps checksums of its own on the shapes, types and offsets.
    with h5py.File(path, "w", locking=False, libver=("v108", "v108")) as file:
        file.attrs.update(
            format_version=contents.format_version, seed=np.int64(contents.seed), chunk_size=contents.chunk
        )
        for name, text in contents.texts().items():
            file.attrs[name], file.attrs[f"{name}_checksum"] = text, np.uint64(checksum(text))
        file.attrs["names"] = _names(contents.layout)
        for name, (shape, dtype) in contents.datasets.items():
            file.require_group(name.rpartition("/")[0] or "/")
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            early.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            early.set_obj_track_times(False)
            space = h5py.h5s.create_simple(shape) if shape else h5py.h5s.create(h5py.h5s.SCALAR)
            h5py.h5d.create(file.id, name.encode(), h5py.h5t.py_create(dtype), space, early)
        _name_dimensions(file, contents)
        file.flush()
        datasets = [h5py.h5d.open(file.id, name.encode()) for name in contents.datasets]
        data = [(each.get_offset(), each.get_storage_size()) for each in datasets if each.get_storage_size()]
        file.attrs["heap_offsets"] = np.array(find_heaps(path, data), "i8")


def _names(layout: Layout) -> str:
    return json.dumps({"grid": layout.grid, "varied": layout.varied, "outputs": layout.outputs})


def _name_dimensions(file: Any, contents: Contents) -> None:
    """As netCDF does, so that xarray reads the file."""
    import h5py

    layout = contents.shown
    sizes = layout.sizes | {"chunk": len(contents.chunks.held)}
    fields = layout.fields | {"done": Field(("chunk",), "u1")}
    for name, size in sizes.items():
        if name in layout.labels:
            words = [word.replace("\0", "\\x00") for word in layout.labels[name]]
            file.create_dataset(name, data=words, dtype=h5py.string_dtype()).make_scale(name)
        elif name in fields:
            file[name].make_scale(name)
        else:
            file.create_dataset(name, (size,), "f4").make_scale(f"{_BARE_DIMENSION}{size:10d}")
    for name, field in fields.items():
        for axis, dimension in enumerate(field.dimensions if name not in sizes else ()):
            file[name].dims[axis].attach_scale(file[dimension])
            file[name].dims[axis].label = dimension
        if name.endswith("status") and field.dtype == "u1":
            file[name].attrs.update(_STATUS)
        if field.words:
            meanings = " ".join(word.replace(" ", "_") for word in field.words)
            file[name].attrs.update(flag_values=np.arange(len(field.words), dtype="u1"), flag_meanings=meanings)
        if field.is_log:
            file[name].attrs["spacing"] = "log"
    if sampled := [name for name in layout.varied.values() if name not in sizes]:
        file["status"].attrs["coordinates"] = " ".join(sampled)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """For reading. Through a file of our own, HDF5 takes no lock and shares nothing with others who have it open."""
    import h5py

    if not path.is_file():
        raise ModelError(f"{path}: no such file")
    try:
        with open(path, "rb") as source, h5py.File(source, "r") as file:
            yield file
    except ModelError:
        raise
    except PermissionError as error:
        raise ModelError(f"{path}: cannot read the file: permission denied") from error
    except _FAILURES as error:
        raise NotOurs(f"{path}: not a ddproj result, or a damaged one ({str(error)[:200]})") from error


def read_header(path: Path) -> Header:
    with _opened(path) as file:
        if "format_version" not in file.attrs or "ddproj_version" not in file.attrs:
            raise NotOurs(f"{path}: this HDF5 file is not a ddproj result")
        if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
            raise ModelError(
                f"{path}: the file has format version {version}, and this ddproj ({__version__}) reads up to "
                f"version {FORMAT_VERSION}; upgrade to a newer ddproj"
            )
        if not all(is_heap_sound(path, int(offset)) for offset in file.attrs.get("heap_offsets", [_FIRST_HEAP])):
            raise Damaged(f"{path}: the file is damaged: its model or its other texts are not as they were written")
        contents = _version_1(file) if version == 1 else _from_texts(file, path)
        return Header(contents, {name: _place(file, name, *form) for name, form in contents.datasets.items()})


def read_checksums(path: Path) -> HeaderChecksums | None:
    with contextlib.suppress(ModelError), _opened(path) as file:
        return _marks(file.attrs)
    return None


def _marks(attributes: Any) -> HeaderChecksums:
    checksums = {name: int(attributes[f"{name}_checksum"]) for name in _TEXTS if f"{name}_checksum" in attributes}
    return HeaderChecksums(checksums, *(int(attributes[name]) for name in ("seed", "chunk_size", "format_version")))


def _place(file: Any, name: str, shape: tuple[int, ...], dtype: np.dtype) -> int | Array:
    import h5py

    dataset = h5py.h5d.open(file.id, name.encode())
    offset, size = dataset.get_offset(), math.prod(shape) * dtype.itemsize
    is_here = dataset.fileno == file.id.fileno
    if is_here and (offset is not None or not size) and dataset.get_storage_size() == size:
        return offset or 0
    if not is_here or file[name].external or file[name].is_virtual:
        raise ValueError(f"{name} lies in another file")
    if dataset.shape != shape or dataset.dtype != dtype:
        raise ValueError(f"{name} has the wrong shape or type")
    return np.asarray(file[name][...]).reshape(-1)


def _from_texts(file: Any, path: Path) -> Contents:
    """From version 2 on, a file describes itself in texts that have checksums."""
    attributes, texts = file.attrs, {}
    marks = _marks(attributes)
    for name, expected in marks.checksums.items():
        with contextlib.suppress(*_FAILURES):
            texts[name] = str(attributes[name])
        if name not in texts or checksum(texts[name]) != expected:
            raise Damaged(f"{path}: the file is damaged: its {name} is not as it was written")
    return Contents.from_texts(texts, marks.seed, marks.chunk, marks.format_version)


def _version_1(file: Any) -> Contents:
    """It has no checksums, and only its datasets tell its layout."""
    import h5py

    attributes, sizes, fields = file.attrs, {}, {}
    for name in file:
        if not isinstance(file.get(name, getlink=True), h5py.HardLink) or not isinstance(file[name], h5py.Dataset):
            continue
        dataset = file[name]
        if dataset.external or dataset.is_virtual or dataset.dtype.kind not in "fiu":
            continue
        if dataset.is_scale:
            sizes[name] = len(dataset)
            if dataset.attrs.get("NAME", b"").startswith(_BARE_DIMENSION.encode()):
                continue
        dimensions = (name,) if dataset.is_scale else tuple(axis.label for axis in dataset.dims)
        if all(dimensions):  # what a user has added is not ours to read
            fields[name] = Field(dimensions, dataset.dtype.str)
    del fields["done"], fields["complete"]
    names = json.loads(attributes["names"])
    layout = Layout(sizes, fields, tuple(names["grid"]), names["varied"], names["outputs"])
    if missing := {"total", "status", *layout.varied.values(), *layout.outputs.values()} - set(fields):
        raise KeyError(missing.pop())
    ours = {*layout.outputs.values(), "total", "abundance", *map(layout.per_run, ("status", "period", "lyapunov"))}
    per_run = tuple(name for name in layout.along_runs() if name in ours)
    model, job, version = (str(attributes[name]) for name in ("model", "job", "ddproj_version"))
    contents = Contents(model, job, int(attributes["seed"]), layout, per_run, int(attributes["chunk_size"]))
    json.loads(job)
    return dataclasses.replace(contents, version=version, format_version=1)


def are_labels_sound(path: Path, contents: Contents) -> bool:
    """Whether the names that other readers go by agree with the layout, which has a checksum."""
    layout = contents.shown
    with contextlib.suppress(NotOurs), _opened(path) as file:
        found, expected = [file.attrs["names"]], [_names(contents.layout)]
        for name, words in layout.labels.items():
            found += file[name].asstr()[:].tolist()
            expected += [word.replace("\0", "\\x00") for word in words]
        for name, field in (layout.fields | {"done": Field(("chunk",))}).items():
            dict(file[name].attrs)  # reading them is the check
            for axis, dimension in zip(
                file[name].dims, field.dimensions if name not in layout.sizes else (), strict=False
            ):
                found += [axis.label, axis[0].name]
                expected += [dimension, f"/{dimension}"]
        return found == expected
    return False
