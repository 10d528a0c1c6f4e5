"""Small zarr and OME-Zarr stores made for tests."""

import numpy as np
import zarr

AXES = [
    {"name": "c", "type": "channel"},
    {"name": "z", "type": "space", "unit": "micrometer"},
    {"name": "y", "type": "space", "unit": "micrometer"},
    {"name": "x", "type": "space", "unit": "micrometer"},
]


def ramp(shape, dtype="u2"):
    noise = np.random.default_rng(0).integers(0, 3, shape)
    return (np.indices(shape).sum(0) + noise + 1).astype(dtype)


def write_ome(path, version):
    """An image of two levels with a label image, in OME-Zarr 0.2, 0.3, 0.4 or 0.5."""
    new = version == "0.5"
    root = zarr.open_group(path, mode="w", zarr_format=3 if new else 2)

    def describe(group, **sections):
        group.attrs.update({"ome": {"version": version, **sections}} if new else sections)

    def image(group, dtype, **sections):
        levels = []
        for level in (0, 1):
            values = ramp((1,) * (version == "0.2") + (2, 3, 40 >> level, 36 >> level), dtype)
            options = (
                {"dimension_names": list("czyx")} if new else {"chunk_key_encoding": {"name": "v2", "separator": "/"}}
            )
            group.create_array(str(level), data=values, chunks=(*[1] * (values.ndim - 2), 24, 24), **options)
            scale = [{"type": "scale", "scale": [1, 2, 0.5 * 2**level, 0.5 * 2**level]}]
            levels.append({"path": str(level)} | ({"coordinateTransformations": scale} if version >= "0.4" else {}))
        axes = {} if version == "0.2" else {"axes": list("czyx") if version == "0.3" else AXES}
        stamp = {} if new else {"version": version}
        describe(group, multiscales=[{"name": "cells", "datasets": levels, **axes, **stamp}], **sections)

    channel = {"color": "00FF00", "window": {"min": 0, "max": 4095, "start": 0, "end": 90}}
    image(root, "u2", omero={"channels": [channel, channel]})
    root.attrs["operator"] = "Zoë"
    describe(root.create_group("labels"), labels=["nuclei"])
    colours = {"colors": [{"label-value": 1, "rgba": [255, 0, 0, 255]}]} | ({} if new else {"version": version})
    image(root["labels"].create_group("nuclei"), "u1", **{"image-label": colours})
    return root
