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
from firmrisk.data.parameters import Parameter, Parameters, draw_count, known
from firmrisk.data.runs.migrations import CALIBRATION_FORMAT, migrated
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Column, Layout, Table, write_csv

if TYPE_CHECKING:
    import xarray as xr

_DESCRIPTION = ("source", "block", "prior", "internal", "label")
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
    import h5netcdf
    import xarray as xr

    count = draw_count(fitted)
    sampled = {"chain": np.arange(chains), "draw": np.arange(count // chains)}
    coords: dict[str, list[str]] = {}
    posterior, point = {}, {}
    for name, parameter in {**fitted, **(auxiliary or {})}.items():
        dims: list[str] = []
        for dim, labels in parameter.labels.items():
            while dim in sampled or dim in dims or coords.setdefault(dim, list(labels)) != list(labels):
                dim = f"{dim}_"  # Another parameter has other labels under this name.
            dims.append(dim)
        about = {key: getattr(parameter, key) for key in _DESCRIPTION}
        attrs = {"firmrisk": json.dumps({**about, "name": name, "dims": list(parameter.labels)})}
        shape = parameter.point.shape
        draws = np.broadcast_to(parameter.draws, (count, *shape)).reshape(chains, count // chains, *shape)
        posterior[netcdf_name(name)] = ([*sampled, *dims], draws, attrs if name in fitted else {})
        if name in fitted:
            point[netcdf_name(name)] = (dims, parameter.point)
    groups = {"posterior": xr.Dataset(posterior, {**sampled, **coords}), "point": xr.Dataset(point, coords)}
    if stats:
        by_chain = {netcdf_name(name): (list(sampled), each.reshape(chains, -1)) for name, each in stats.items()}
        groups["sample_stats"] = xr.Dataset(by_chain, sampled)
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["firmrisk_format"] = CALIBRATION_FORMAT
        for name, group in groups.items():  # `to_netcdf` would ask any Dask cluster in reach for a lock, and fail.
            group.dump_to_store(xr.backends.H5NetCDFStore(file, group=name, mode="w"))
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
            described = {key: about[key] for key in _DESCRIPTION if key in about}
            parameters[about["name"]] = Parameter(draws, points[variable].to_numpy(), labels=labels, **described)
    except (OSError, KeyError, ValueError, TypeError) as error:
        cause = f"these are not draws that firmrisk wrote, or they are damaged ({error})"
        raise InputError(cause, file, remedy="Use a run's posterior.nc, or export the calibration again") from None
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
        remedy = 'Write it like {"customer": "C01"}'
        raise table.error(f"{text!r} names no element", remedy, row=row, column="element") from None


def read_calibration(study: Study) -> dict[str, Parameter]:
    """The parameters that ``run.calibration`` names; none where the study leaves that key out."""
    ref = study.sections.run.calibration
    if ref is None:
        return {}
    if study.files[ref.file].startswith(_HDF5):
        return read_draws(study.files[ref.file], ref.file)
    return _read_points(study.table("calibration", ref, _POINTS))
