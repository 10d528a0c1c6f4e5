"""OME-Zarr metadata of versions 0.1 to 0.4, restated as version 0.5."""

import copy
from collections.abc import Mapping, Sequence

from jirei.datasets.samples.attributes import Attributes

_KEYS = ("multiscales", "omero", "labels", "image-label", "plate", "well", "bioformats2raw.layout", "series")
_AXIS_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_FIXED_AXES = "tczyx"  # before 0.3


def restate(attributes: Attributes, shapes: Mapping[str, Sequence[int]], *, inside_ome: bool) -> Attributes:
    """A group's attributes with their OME part as 0.5 has it; others are returned as they are.

    `shapes` has those of the arrays below the group, by relative path. `labels` and `series` are common words, so they
    count only `inside_ome`, that is below a group that is OME-Zarr.
    """
    found = {key: copy.deepcopy(attributes[key]) for key in _KEYS if key in attributes}
    if "ome" in attributes or not found or not (inside_ome or found.keys() - {"labels", "series"}):
        return attributes
    try:
        for image in found.get("multiscales", ()):
            _restate_image(image, shapes)
    except (TypeError, LookupError, AttributeError, ValueError, ZeroDivisionError):
        return attributes  # another convention that uses the word
    for section in found.values():
        if isinstance(section, dict):
            section.pop("version", None)
    return {key: value for key, value in attributes.items() if key not in found} | {"ome": {"version": "0.5", **found}}


def _restate_image(image: Attributes, shapes: Mapping[str, Sequence[int]]) -> None:
    image.pop("version", None)
    image["axes"] = [
        {"name": axis, "type": _AXIS_TYPES[axis]} if isinstance(axis, str) else axis
        for axis in image.get("axes", _FIXED_AXES)
    ]
    for level in image["datasets"]:
        if "coordinateTransformations" not in level:
            sides = zip(image["axes"], shapes[image["datasets"][0]["path"]], shapes[level["path"]], strict=True)
            scale = [full / side for _, full, side in sides]
            level["coordinateTransformations"] = [{"type": "scale", "scale": scale}]


def axes_by_path(attributes: Attributes) -> dict[str, list[Attributes]]:
    """The axes of each array that a group's 0.5 attributes list, by its relative path."""
    try:
        return {
            str(level["path"]): [{**axis, "name": str(axis["name"])} for axis in image["axes"]]
            for image in attributes["ome"]["multiscales"]
            for level in image["datasets"]
        }
    except (TypeError, LookupError):
        return {}
