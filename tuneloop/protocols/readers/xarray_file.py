"""Reads the HDF5 and netCDF datasets of Quantify, QCoDeS and xarray, through xarray."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tuneloop.errors import BadInput, missing_extra, unknown
from tuneloop.protocols.readers.columns import Choices, check_size, split_unit
from tuneloop.protocols.readers.variables import Variable, build_sweep
from tuneloop.protocols.sweep import READINGS, Sweep

_BYTES_PER_VALUE = 8
_QUADRATURES = {"reim", "iq", "complex"}
"""Names of a dimension of two that holds the real and the imaginary part."""
_AS_CSV = "Export the sweep as CSV from the program that wrote it"


def read_dataset(
    path: Path, is_hdf5: bool, axes: Mapping[str, str], choices: Choices
) -> dict[str, Sweep]:
    """A sweep for each qubit that the dataset's variables name, or else one under the name ''."""
    dataset = _load(path, is_hdf5)
    by_qubit: dict[str, list[str]] = {}
    for name, array in dataset.data_vars.items():
        if array.ndim:
            by_qubit.setdefault(str(array.attrs.get("qubit", "")), []).append(name)
    if not by_qubit:
        raise BadInput(
            f"It is an HDF5 file with no dataset of xarray, Quantify or QCoDeS in it. {_AS_CSV}."
        )
    where = dict(choices.where)
    if "qubit" in where and "qubit" not in dataset.variables:
        if (qubit := where.pop("qubit")) not in by_qubit:
            raise unknown("qubit", qubit, filter(None, by_qubit))
        by_qubit = {qubit: by_qubit[qubit]}
    choices = replace(choices, where=where)
    given = {split_unit(name)[0] for column, name in choices.names.items() if column in READINGS}
    by_qubit = {qubit: names for qubit, names in by_qubit.items() if given & {*names}} or by_qubit
    return {
        qubit: build_sweep(_flatten(dataset, names, given), axes, choices)
        for qubit, names in by_qubit.items()
    }


def _load(path: Path, is_hdf5: bool) -> Any:
    try:
        import h5netcdf  # noqa: F401  (xarray's engine)
        import h5py
        import xarray
    except ImportError:
        raise missing_extra("An HDF5 or netCDF file, unless exported as CSV,", "files") from None

    options: dict[str, Any] = {"engine": "scipy"}
    try:
        if is_hdf5:
            with h5py.File(path, "r") as file:
                _check_contents(file)
            options = {"engine": "h5netcdf", "phony_dims": "sort"}
        # Undecoded, a delay in seconds stays a number.
        return xarray.load_dataset(path, decode_times=False, decode_timedelta=False, **options)
    except BadInput:
        raise
    except (OSError, ValueError, LookupError, TypeError, RuntimeError, MemoryError) as error:
        raise BadInput(
            f"It is {'an HDF5' if is_hdf5 else 'a netCDF'} file that xarray cannot open "
            f"({error!s:.100}). If it is still being written, wait. Else: {_AS_CSV}."
        ) from None


def _check_contents(file: Any) -> None:
    """A small file can declare huge arrays, or take its arrays from other files."""
    import h5py

    size = 0
    for name in file:
        item = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
        is_array = isinstance(item, h5py.Dataset)
        if item is None or (is_array and (item.is_virtual or item.external)):
            raise BadInput(f"Its {name!r} is a link to other data, and is not followed. {_AS_CSV}.")
        if is_array:
            size += math.prod(item.shape or ()) * max(item.dtype.itemsize, _BYTES_PER_VALUE)
    check_size("It", size)


def _flatten(dataset: Any, names: list[str], given: set[str]) -> list[Variable]:
    """The variables on the grid of the main reading, and their coordinates, as equal columns."""
    candidates = [name for name in names if name in given] or names
    main = _join_quadratures(dataset[max(candidates, key=lambda name: dataset[name].size)])
    if not main.size:
        raise BadInput("It holds no points. Was the measurement stopped before it began?")
    arrays = [(_join_quadratures(dataset[name]), False if main.coords else None) for name in names]
    arrays += [(coordinate, True) for coordinate in main.coords.values()]
    if main.ndim > 1:  # A bare dimension is a sweep too, unless another variable labels it.
        labelled = {array.dims[0] for array, _ in arrays if array.ndim == 1}
        arrays += [(main[dimension], True) for dimension in main.dims if dimension not in labelled]
    arrays = [(array, swept) for array, swept in arrays if set(array.dims) <= set(main.dims)]
    check_size("It", main.size * len(arrays) * _BYTES_PER_VALUE)

    variables = []
    for array, swept in arrays:
        attributes = array.attrs
        labels = [str(attributes[key]) for key in ("name", "long_name") if key in attributes]
        if swept is None and array.ndim < main.ndim:
            swept = True
        values = array.variable.set_dims(dict(main.sizes)).transpose(*main.dims).values
        unit = str(attributes.get("units", attributes.get("unit", "")))
        variables.append(Variable(str(array.name), values.ravel(), unit, tuple(labels), swept))
        if "compress" in attributes:
            variables[-1:] = _expand_index(dataset, variables[-1], attributes["compress"].split())
    return variables


def _join_quadratures(array: Any) -> Any:
    for dimension, size in array.sizes.items():
        if size == 2 and str(dimension).casefold() in _QUADRATURES:
            real, imaginary = (array.isel({dimension: part}, drop=True) for part in (0, 1))
            return real.copy(data=real.values + 1j * imaginary.values)
    return array


def _expand_index(dataset: Any, index: Variable, names: list[str]) -> list[Variable]:
    """QCoDeS stores points off a grid as their places in the grid of all the values it set."""
    try:
        places = np.unravel_index(index.values, [dataset[name].size for name in names])
    except (KeyError, ValueError, TypeError):
        raise BadInput(f"Its index {index.name} is damaged. {_AS_CSV}.") from None
    return [
        Variable(name, dataset[name].values[place], dataset[name].attrs.get("units", ""), (), True)
        for name, place in zip(names, places, strict=True)
    ]
