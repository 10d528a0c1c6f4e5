"""What the CF conventions, which NetCDF and much HDF5 follow, say of a variable."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.samples.attributes import Attributes, finite, present, spacing

FEWEST_SAMPLES = 64  # of a variable that is worth an array
LONGEST_COORDINATE = 2**20
Coordinate = tuple[NDArray[Any], Mapping[str, Any]]  # a dimension's values, and their attributes


def _one(attributes: Mapping[str, Any], name: str) -> Any:
    if len(values := np.ravel(attributes.get(name, ())).tolist()) != 1:
        return None
    return values[0].decode(errors="replace") if isinstance(values[0], bytes) else values[0]


def _step(values: NDArray[Any]) -> float | None:
    with np.errstate(all="ignore"):
        steps = np.diff(values.astype(np.float64)) if values.dtype.kind in "iuf" else np.empty(0)
        return abs(float(steps.mean())) if len(steps) and np.allclose(steps, steps.mean(), rtol=0.01, atol=0) else None


def described(attributes: Mapping[str, Any], axes: str, coordinates: Sequence[Coordinate | None]) -> Attributes:
    known = {axis: each for axis, each in zip(axes, coordinates, strict=True) if each}
    units = {axis: str(_one(own, "units") or "") for axis, (_, own) in known.items()}
    found = spacing({axis: _step(values) for axis, (values, _) in known.items()}, units)
    if len(sizes := np.ravel(attributes.get("element_size_um", ()))):  # as Fiji and ilastik write it
        found = spacing(dict(zip(axes.replace("c", "")[::-1], sizes[::-1], strict=False)), "µm")
    names = {"scale": "scale_factor", "offset": "add_offset", "nodata": "_FillValue"}
    numbers = {key: finite(_one(attributes, name)) for key, name in names.items()}
    return found | present(value_unit=str(_one(attributes, "units") or ""), **numbers)
