"""Fitted parameters in files: draws as NetCDF in ArviZ's layout, and point values as a table."""

from __future__ import annotations

import io
import itertools
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.errors import InputError
from firmrisk.data.parameters import Parameter, Parameters, known
from firmrisk.data.runs.migrations import CALIBRATION_FORMAT, migrated
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Column, Layout, Table, write_csv

if TYPE_CHECKING:
    import xarray as xr

_Variable = tuple[tuple[str, ...], NDArray[Any], Mapping[str, str]]
_Group = tuple[Mapping[str, Any], Mapping[str, _Variable]]
_HDF5 = b"\x89HDF"
_POINTS = Layout(
    (
        Column("parameter", "text"),
        Column("element", "text", required=False, blank=True),
        Column("value", "number"),
        Column("format", "integer", required=False, blank=True),
    )
)


def netcdf_name(name: str) -> str:
    """A name as NetCDF can hold it: a slash would mark a group."""
    return name.replace("/", "∕")


def draws_file(
    fitted: Parameters,
    chains: int,
    auxiliary: Parameters | None = None,
    stats: Mapping[str, NDArray[Any]] | None = None,
) -> bytes:
    """NetCDF with the draws in the group ``posterior``, and the point estimates in ``point``.

    ``auxiliary`` variables and the sampler's ``stats`` are there for diagnostics, and are no part of a calibration.
    """
    count = max(len(parameter.draws) for parameter in fitted.values())
    sampled = {"chain": np.arange(chains), "draw": np.arange(count // chains)}
    coords: dict[str, list[str]] = {}
    posterior: dict[str, _Variable] = {}
    point: dict[str, _Variable] = {}
    for name, parameter in {**fitted, **(auxiliary or {})}.items():
        dims: list[str] = []
        for dim, labels in parameter.labels.items():
            while dim in sampled or dim in dims or coords.setdefault(dim, list(labels)) != list(labels):
                dim = f"{dim}_"  # Another parameter has other labels under this name.
            dims.append(dim)
        about = {key: getattr(parameter, key) for key in ("source", "block", "prior", "internal", "label")}
        attrs = {"firmrisk": json.dumps({**about, "name": name, "dims": list(parameter.labels)})}
        shape = parameter.point.shape
        draws = np.broadcast_to(parameter.draws, (count, *shape)).reshape(chains, count // chains, *shape)
        posterior[netcdf_name(name)] = (("chain", "draw", *dims), draws, attrs if name in fitted else {})
        if name in fitted:
            point[netcdf_name(name)] = (tuple(dims), parameter.point, {})
    groups: dict[str, _Group] = {"posterior": ({**sampled, **coords}, posterior), "point": (coords, point)}
    if stats:
        groups["sample_stats"] = (
            sampled,
            {netcdf_name(name): _statistic(each, chains) for name, each in stats.items()},
        )
    return _netcdf(groups)


def _statistic(values: NDArray[Any], chains: int) -> _Variable:
    if values.dtype == bool:  # NetCDF has no such type, and xarray knows this stand-in.
        return ("chain", "draw"), values.reshape(chains, -1).astype(np.int8), {"dtype": "bool"}
    return ("chain", "draw"), values.reshape(chains, -1), {}


def _netcdf(groups: Mapping[str, _Group]) -> bytes:
    """Written without xarray, which asks any Dask cluster in reach for a lock and fails on a file in memory."""
    import h5netcdf
    import h5py

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["firmrisk_format"] = CALIBRATION_FORMAT
        for name, (coords, variables) in groups.items():
            group = file.create_group(name)
            group.dimensions = {dim: len(labels) for dim, labels in coords.items()}
            for dim, labels in coords.items():
                typed = np.array(labels, dtype=h5py.string_dtype()) if isinstance(labels, list) else labels
                group.create_variable(dim, (dim,), typed.dtype, data=typed)
            for key, (dims, values, attrs) in variables.items():
                group.create_variable(key, dims, values.dtype, data=values).attrs.update(attrs)
    return buffer.getvalue()


def open_tree(content: bytes) -> xr.DataTree:
    """The groups of a NetCDF file, in memory."""
    import xarray as xr

    with xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
        return tree.load()


def read_draws(content: bytes, file: str) -> dict[str, Parameter]:
    """The inverse of `draws_file`."""
    parameters = {}
    try:
        tree = open_tree(content)
        posterior, points = tree["posterior"].to_dataset(), tree["point"].to_dataset()
        for variable in points:
            array = posterior[variable]
            about = json.loads(array.attrs["firmrisk"])
            labels = {
                own: [str(label) for label in array[dim].to_numpy()]
                for own, dim in zip(about["dims"], array.dims[2:], strict=True)
            }
            draws = array.to_numpy().reshape(array.shape[0] * array.shape[1], *array.shape[2:])
            described = (about["source"], about["block"], about["prior"], labels, about["internal"])
            parameters[about["name"]] = Parameter(
                draws, points[variable].to_numpy(), *described, about.get("label", "")
            )
    except (OSError, KeyError, ValueError) as error:
        raise InputError(
            f"these are not draws that firmrisk wrote, or they are damaged ({error})",
            file,
            remedy="Use a run's posterior.nc, or export the calibration again",
        ) from None
    return _up_to_date(parameters, int(tree.attrs.get("firmrisk_format", 1)), file)


def points_file(fitted: Parameters) -> bytes:
    """CSV with a row for each point estimate. ``element`` places it within its parameter, in JSON."""
    rows = [
        (name, json.dumps(dict(zip(parameter.labels, labels, strict=True)), ensure_ascii=False), value)
        for name, parameter in fitted.items()
        for labels, _, value in parameter.elements()
    ]
    frame = pd.DataFrame(rows, columns=["parameter", "element", "value"])
    return write_csv(frame.replace({"element": {"{}": ""}}).assign(format=CALIBRATION_FORMAT))


def _read_points(table: Table) -> dict[str, Parameter]:
    parameters = {}
    for name, rows in table.frame.reindex(columns=["parameter", "element", "value"]).groupby("parameter", sort=False):
        elements = [_element(table, row, text) for row, text in rows["element"].items()]
        labels = {dim: list(dict.fromkeys(each.get(dim, "") for each in elements)) for dim in elements[0]}
        values = dict(zip((tuple(each.values()) for each in elements), rows["value"], strict=True))
        wanted = list(itertools.product(*labels.values()))
        if len(rows) != len(wanted) or set(values) != set(wanted):
            raise table.error(f"{name} has an element twice, or lacks one", "Give each element once", row=rows.index[0])
        shape = [len(each) for each in labels.values()]
        point = np.reshape([values[key] for key in wanted], shape)
        parameters[str(name)] = known(point, "calibration", labels, note=f"from {table.file}")
    return _up_to_date(parameters, _format_of(table), table.file)


def _format_of(table: Table) -> int:
    """Rows that were added by hand may leave the format blank."""
    if "format" not in table.frame:
        return 1
    marks = table.frame["format"].dropna()
    if marks.nunique() != 1:
        remedy = f"Give every row the format that it was exported with; this release writes {CALIBRATION_FORMAT}"
        raise table.error("the rows do not name one format", remedy, column="format")
    return int(marks.iloc[0])


def _up_to_date(parameters: dict[str, Parameter], stored_format: int, file: str) -> dict[str, Parameter]:
    if not 1 <= stored_format <= CALIBRATION_FORMAT:
        cause = f"this calibration has format {stored_format}, and this release reads 1 to {CALIBRATION_FORMAT}"
        raise InputError(cause, file, remedy="Upgrade firmrisk")
    return migrated(parameters, stored_format)


def _element(table: Table, row: int, text: Any) -> Mapping[str, str]:
    try:
        return {} if pd.isna(text) or not text else {key: str(label) for key, label in json.loads(text).items()}
    except (ValueError, AttributeError):
        raise table.error(
            f"{text!r} names no element", 'Write it like {"customer": "C01"}', row=row, column="element"
        ) from None


def read_calibration(study: Study) -> dict[str, Parameter]:
    """The parameters that ``run.calibration`` names; none where the study leaves that key out."""
    ref = study.sections.run.calibration
    if ref is None:
        return {}
    if study.files[ref.file].startswith(_HDF5):
        return read_draws(study.files[ref.file], ref.file)
    return _read_points(study.table("calibration", ref, _POINTS))
