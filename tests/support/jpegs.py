"""JPEG files of every kind, written by libjpeg and then bent in the ways that real ones are."""

import io
import re
import struct

import imagecodecs
import numpy as np
from PIL import Image
from support.stills import make_dicom, make_tiff
from support.synthetic import photograph


def make_jpeg(height=40, width=56, mode="RGB", seed=0, kind="JPEG", **options):
    Image.fromarray(photograph(height, width, seed)).convert(mode).save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def segment(marker, content):
    return struct.pack(">BBH", 255, marker, len(content) + 2) + content


def _without_huffman_tables(data):
    while (at := data.find(b"\xff\xc4")) >= 0:
        data = data[:at] + data[at + 2 + int.from_bytes(data[at + 2 : at + 4]) :]
    return data


def _zero_fill_bits():
    """A flat block takes six bits. The two that are spare are 0 where the standard has 1."""
    Image.new("L", (8, 8), 128).save(file := io.BytesIO(), "JPEG")
    assert file.getvalue().endswith(b"\x2b\xff\xd9")
    return file.getvalue()[:-3] + b"\x28\xff\xd9"


def pixels(data):
    return np.asarray(Image.open(io.BytesIO(data)))


def with_thumbnail(data):
    return data[:2] + segment(0xE1, b"JFXX\0\x10" + make_jpeg(64, 64, seed=3, quality=95)) + data[2:]


def zoo():
    plain, restarts = make_jpeg(), make_jpeg(restart_marker_blocks=2)
    second = Image.fromarray(photograph(24, 24, 2))
    return {
        "baseline": plain,
        "grey": make_jpeg(33, 17, "L", optimize=True),
        "one pixel": make_jpeg(1, 1),
        "444": make_jpeg(subsampling=0, quality=100),
        "422": make_jpeg(41, 23, subsampling=1),
        "411": bytes(imagecodecs.jpeg8_encode(photograph(30, 70), subsampling="411")),
        "440": bytes(imagecodecs.jpeg8_encode(photograph(30, 70), subsampling="440")),
        "cmyk": make_jpeg(mode="CMYK"),
        "extended": make_jpeg(qtables=[[300] * 64] * 2),
        "progressive": make_jpeg(41, 57, progressive=True, quality=95),
        "progressive restarts": make_jpeg(progressive=True, restart_marker_blocks=3),
        "restarts": restarts,
        "filled markers": re.sub(rb"\xff([\xd1\xd9])", b"\xff\xff\xff\\1", restarts),
        "zero fill bits": _zero_fill_bits(),
        "no tables": _without_huffman_tables(plain),
        "data after the end": plain + b"\xff\xd8\xff appended by a phone",
        "data before the end": plain[:-2] + b"\0\0junk" + plain[-2:],
        "thumbnail": with_thumbnail(plain),
        "mpo": make_jpeg(kind="MPO", save_all=True, append_images=[second]),
    }


def jpeg_dicom(frames=2):
    import pydicom

    streams = [make_jpeg(64, 80, "L", seed, quality=95) for seed in range(frames)]
    dataset = pydicom.dcmread(io.BytesIO(make_dicom(np.stack(list(map(pixels, streams))))))
    dataset.PixelData = pydicom.encaps.encapsulate(streams)
    dataset["PixelData"].VR, dataset["PixelData"].is_undefined_length = "OB", True
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.JPEGBaseline8Bit
    dataset.save_as(file := io.BytesIO())
    return file.getvalue()


def containers():
    return {
        "tiles.tif": make_tiff(photograph(96, 128), compression="jpeg", tile=(32, 32)),
        "shared tables.tif": make_jpeg(200, 160, kind="TIFF", compression="jpeg", quality=90, strip_size=2**14),
        "frames.dcm": jpeg_dicom(),
    }
