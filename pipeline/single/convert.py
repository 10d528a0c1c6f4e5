"""Samples into a format other than the one that they came from: exactly, or not at all."""

import re
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from jirei.codec import UnsupportedError
from jirei.codec.container.tiling import to_clip
from jirei.datasets.formats.packed import PACKED
from jirei.datasets.formats.registry import open_unsorted
from jirei.pipeline.archive.coding.attachment import KEPT, Attachment

ORIGINAL = "original"
WRITABLE = ("npy", "png", "tiff", "pnm")
_EXTENSIONS = {
    "npy": ".npy",
    "png": ".png .apng",
    "tiff": ".tif .tiff .btf",
    "pnm": ".pnm .pbm .pgm .ppm .pam .pfm",
    "bmp": ".bmp",
    "dicom": ".dcm .dicom",
    "fits": ".fits .fit .fts",
    "y4m": ".y4m",
    "a video container": ".avi .mkv .mov .mp4 .nut .webm",
    "jpeg": ".jpg .jpeg",
    "jpeg 2000": ".jp2 .j2k",
    **{name: f".{name}" for name in ("avif", "exr", "gif", "heic", "jxl", "npz", "qoi", "tga", "webp", "zarr")},
}
KINDS = {extension: kind for kind, extensions in _EXTENSIONS.items() for extension in extensions.split()}
_GREY_OR_RGB = re.compile("mono|gray|ya|[a0]?(rgb|bgr|gbr)")  # as Y4M and FFmpeg name them
ANY_ARRAY = "decode to .npy, which holds any array"


def _kind_of(attachment: Attachment) -> str | None:
    if attachment.family == KEPT:
        return KINDS.get(attachment.format.partition("+")[2])
    if PACKED in attachment.format and attachment.family in WRITABLE:
        return f"{attachment.family} under gzip"
    return "a video container" if attachment.family == "container" else attachment.family


def choose(attachment: Attachment | None, extension: str, wanted: str | None) -> str:
    """`ORIGINAL` or one of `WRITABLE`, from the user's word or else the target's extension."""
    if wanted not in (None, ORIGINAL, *WRITABLE):
        raise UnsupportedError(f"there is no format {wanted!r}: choose from {ORIGINAL}, {', '.join(WRITABLE)}")
    kind = wanted or KINDS.get(extension, ORIGINAL)
    choices = "end the output's name in .npy, .png, .tif or .pnm"
    if attachment is None:
        if kind not in WRITABLE:
            raise UnsupportedError(f"it holds a bare array, not a file: {choices}")
        return kind
    own = _kind_of(attachment)
    if kind in (ORIGINAL, own):
        return ORIGINAL
    if attachment.family == KEPT:
        raise UnsupportedError(
            f"it holds a file kept as its bytes, which cannot become {kind}: "
            f"give the output the original's extension ({attachment.format.partition('+')[2] or 'none'}), "
            "or use --format original"
        )
    if kind not in WRITABLE:
        raise UnsupportedError(f"it holds {own}, which cannot become {kind}: {choices}, or use --format original")
    return kind


def _colours(original: BinaryIO, family: str, samples: NDArray[Any], axes: str) -> NDArray[Any] | None:
    """A palette image's colours; None if its samples are grey or RGB already. Refuses any other meaning."""
    original.seek(0)
    if family == "tiff":
        import tifffile

        with tifffile.TiffFile(original, name="original") as tiff:
            meaning = tifffile.PHOTOMETRIC(tiff.pages.first.photometric).name
            palette = tiff.pages.first.colormap if meaning == "PALETTE" and "c" not in axes else None
            if palette is not None and 0 <= samples.min() <= samples.max() < palette.shape[-1]:
                return np.asarray(palette.T[samples])
    elif family == "dicom":
        import pydicom

        meaning = pydicom.dcmread(original, stop_before_pixels=True, force=True).get("PhotometricInterpretation", "RGB")
    elif family == "png" or (family == "bmp" and "c" not in axes):
        from PIL import BmpImagePlugin, PngImagePlugin

        with (PngImagePlugin.PngImageFile if family == "png" else BmpImagePlugin.BmpImageFile)(original) as image:
            if getattr(image, "n_frames", 1) > 1:
                raise UnsupportedError("it holds an animation, which cannot be converted: use --format original")
            if image.mode != "P":
                return None
            return np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))
    else:
        return None
    if meaning not in ("MINISBLACK", "MONOCHROME2", "RGB"):
        raise UnsupportedError(f"its samples are {meaning}, not grey or RGB: {ANY_ARRAY}")
    return None


def read(original: BinaryIO, kind: str) -> tuple[NDArray[Any], str]:
    """The samples and axes of a file with one array: its own for `.npy`, and grey or RGB for an image format."""
    with open_unsorted(original) as source:
        spec, samples = source.arrays[0], source.read(0)
    if kind == "npy":
        return samples, spec.axes
    pixel_format = spec.attrs.get("pixel_format", "gray")  # of a clip
    if not _GREY_OR_RGB.match(pixel_format):
        raise UnsupportedError(f"its samples are {pixel_format}, not grey or RGB: {ANY_ARRAY}")
    if PACKED in source.format and (source.format.startswith(("png", "tiff", "bmp", "gif"))):
        raise UnsupportedError(f"it cannot be converted to a picture: {ANY_ARRAY}, or use --format original")
    colours = _colours(original, source.format.partition("+")[0], samples, spec.axes)
    return (samples, spec.axes) if colours is None else (colours, spec.axes.replace("c", "") + "c")


def _picture(kind: str, samples: NDArray[Any], axes: str, channels: tuple[int, ...]) -> NDArray[Any]:
    """The samples as rows, columns and channels, if the format can hold them."""
    clip = to_clip(samples, axes)
    if len(clip) != 1 or clip.shape[-1] not in channels or not clip.size or samples.ndim < 2:
        raise UnsupportedError(f"{kind} cannot hold an array of shape {samples.shape} ({axes}): {ANY_ARRAY}")
    if samples.dtype.kind not in "bu" or samples.itemsize > 2 or (samples.dtype == bool and clip.shape[-1] > 1):
        raise UnsupportedError(f"{kind} cannot hold {samples.dtype.name} samples: {ANY_ARRAY}")
    return np.ascontiguousarray(clip[0], samples.dtype.newbyteorder("="))


def _write_png(picture: NDArray[Any], out: BinaryIO) -> None:
    if picture.dtype == bool:
        from PIL import Image

        Image.fromarray(picture[..., 0]).save(out, "PNG")
    else:
        out.write(imagecodecs.png_encode(picture))


def _write_pnm(picture: NDArray[Any], out: BinaryIO) -> None:
    height, width, channels = picture.shape
    largest = 1 if picture.dtype == bool else np.iinfo(picture.dtype).max
    out.write(f"P{5 if channels == 1 else 6}\n{width} {height}\n{largest}\n".encode())
    out.write(picture.astype(f">u{picture.itemsize}").tobytes())


def _write_tiff(samples: NDArray[Any], axes: str, out: BinaryIO) -> None:
    import tifffile

    if samples.ndim < 2 or not samples.size:
        raise UnsupportedError(f"tiff cannot hold an array of shape {samples.shape}: {ANY_ARRAY}")
    planes = "contig" if axes.endswith("yxc") else "separate" if axes.endswith("cyx") else None
    channels = samples.shape[axes.index("c")] if planes else 1
    if samples.dtype == bool or channels == 1:
        channels, planes = 1, None
    with tifffile.TiffWriter(tifffile.FileHandle(out, "wb", name="out"), bigtiff=samples.nbytes > 2**31) as tiff:
        tiff.write(samples, photometric="rgb" if channels in (3, 4) else "minisblack", planarconfig=planes)


def write(kind: str, samples: NDArray[Any], axes: str, out: BinaryIO) -> None:
    """Write the samples as one of `WRITABLE`, or raise `UnsupportedError` if it cannot hold them."""
    if kind == "npy":
        np.save(out, samples, allow_pickle=False)
    elif "s" in axes:
        raise UnsupportedError(f"{kind} cannot hold subsampled video: {ANY_ARRAY}")
    elif kind == "tiff":
        _write_tiff(samples, axes, out)
    elif kind == "png":
        _write_png(_picture(kind, samples, axes, (1, 2, 3, 4)), out)
    else:
        _write_pnm(_picture(kind, samples, axes, (1, 3)), out)
