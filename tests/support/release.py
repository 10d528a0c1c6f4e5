"""Files as a release wrote them, beside their sources. `python tests/support/release.py 0.2.0` pins a release's."""

import io
import os
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import imagecodecs
import numpy as np
import zarr
from astropy.io import fits
from distributed import Client
from PIL import Image
from pydicom.uid import JPEGLSLossless

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.clips import container_bytes, y4m_bytes
from support.field import encapsulated, envi, every_format, make_gif
from support.jpegs import jpeg_dicom, make_jpeg, zoo
from support.stills import make_dicom, make_fits, make_npy, make_png, make_tiff, png_chunk, with_pillow
from support.synthetic import landscape, noise, pan, photograph

from jirei.pipeline import compress, encode_file, recover, sense
from jirei.pipeline.ingest.summary import summary_of

PINNED = Path(__file__).parents[1] / "release" / "pinned"
TIME = 1_700_000_000
SEQUENCES = ["frames/*.png"]
BITSTREAMS = (
    *("stills/colour.png", "stills/pages.tif", "stills/plain.tif", "stills/a.ppm", "stills/a.npy", "stills/a.bmp"),
    *("stills/a.dcm", "stills/a.fits", "clips/a.y4m", "clips/ffv1.mkv", "labels.csv"),
)
FIRST_RUN = {"labels.csv": b"name\n", "gone.txt": b"pruned", "stills/sharded.png": make_png(landscape(560, 4, 1), 8, 0)}
SENSED = "clips/sensed.y4m"
MATRICES = ("fourier", "dct", "random")


def local_client():
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    return Client(processes=False, protocol="tcp://", host="127.0.0.1", **options)


def _shuffled_palette():
    """Large and busy enough to have its palette sorted."""
    shuffle = np.argsort(noise((256,), levels=2**30)).astype("u1")
    file, image = io.BytesIO(), Image.fromarray(shuffle[np.indices((130, 128)).sum(0) % 256])
    image.putpalette(np.argsort(shuffle).astype("u1").repeat(3).tobytes())
    image.save(file, "PNG")
    return file.getvalue()


def _pages():
    file = io.BytesIO()
    first, second = Image.fromarray(landscape(130, 6)), Image.fromarray(photograph(9, 12))
    first.save(file, "TIFF", save_all=True, append_images=[second], compression="tiff_lzw")
    return file.getvalue()


def _files():
    grey, colour = landscape(18, 22), photograph(16, 20)
    deep = grey.astype("u2") * 200
    return {
        "stills/colour.png": make_png(colour, 8, 2, after=png_chunk(b"tEXt", b"Title\0" + b"hills " * 20)),
        "stills/interlaced.png": make_png(deep, 16, 0, interlaced=True),
        "stills/sharded.png": make_png(landscape(560, 4), 8, 0),
        "stills/palette.png": _shuffled_palette(),
        "stills/plain.tif": make_tiff(deep, ">"),
        "stills/tiled.tif": make_tiff(colour, bigtiff=True, tile=(16, 16), compression="zlib", predictor=True),
        "stills/stack.tif": make_tiff(pan(5, 10, 12), compression="zlib"),
        "stills/fax.tif": with_pillow(grey, "TIFF", "1", compression="group4"),
        "stills/pages.tif": _pages(),
        "stills/a.ppm": with_pillow(colour, "PPM"),
        "stills/a.bmp": with_pillow(colour, "BMP"),
        "stills/a.npy": make_npy(grey.astype(">f4") / 8),
        "stills/a.dcm": make_dicom(deep),
        "stills/a.fits": make_fits(fits.PrimaryHDU(grey.astype("i2")), fits.ImageHDU(grey[:9])),
        "clips/a.y4m": y4m_bytes(width=15, height=11, count=5)[0],
        "clips/ffv1.mkv": container_bytes(size=(16, 16), times=range(3)),
        "clips/huffyuv.avi": container_bytes("avi", "huffyuv", "yuv422p", size=(16, 16), times=range(2)),
        "clips/raw.mov": container_bytes("mov", "rawvideo", "rgb24", size=(16, 16), times=range(2)),
        "clips/raw.nut": container_bytes("nut", "rawvideo", size=(16, 16), times=range(2)),
        "clips/v210.mov": container_bytes("mov", "v210", "yuv422p10le", size=(16, 9), times=range(2)),
        "clips/sound.mkv": container_bytes(size=(16, 16), times=range(3), audio="pcm_s16le"),
        SENSED: y4m_bytes(width=32, height=32, count=3)[0],
        **{f"frames/f{number}.png": make_png(frame, 8, 0) for number, frame in enumerate(pan(3, 12, 14))},
        "labels.csv": b"name,label\n" * 20,
        "lossy.jpg": with_pillow(colour, "JPEG"),
        "damaged.png": make_png(grey, 8, 0)[:80],
        "large.bin": bytes(range(256)) * 1100,
        "empty.txt": b"",
        "names/zarr.json": make_png(landscape(130, 2), 8, 0),
        "names/\u732b 1.txt": b"cat",
    }


def _newer_files():
    """Each format, stream and model of JPEG that came after 0.1."""
    field, streams = every_format(), zoo()
    twins = ("predictor", "plain.", "raw.", "stored.", "latest.", "wide.", "nested.", "blocks.", "a.nii.gz")
    cube, header, _ = envi("bil")
    return {
        **{f"field/{name}": data for name, (data, _) in field.items() if not name.startswith(twins)},
        "field/lossless.dcm": field["predictor 7.dcm"][0],
        "field/cube.img": cube,
        "field/cube.hdr": header,
        **{
            f"jpeg/{name}.jpg": streams[name]
            for name in ("progressive restarts", "zero fill bits", "cmyk", "thumbnail")
        },
        **{f"jpeg/{profile}.jpg": make_jpeg(16, 16, seed=seed) for seed, profile in enumerate(("swift", "max"), 1)},
        "jpeg/tiles.tif": make_tiff(photograph(32, 32), compression="jpeg", tile=(16, 16)),
        "tiny/jpeg-ls.dcm": encapsulated(landscape(8, 9) >> 3, JPEGLSLossless, imagecodecs.jpegls_encode),
        **{
            f"tiny/{name}.png": make_png(landscape(8, 9, seed) >> 3, 8, 0)
            for seed, name in enumerate(("max", "reference"))
        },
        "tiny/a.gif": make_gif(landscape(8, 9)),
        "jpeg/frame.dcm": jpeg_dicom(1),
    }


def write_source(root):
    for path, data in (_files() | _newer_files()).items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_bytes(data)
    for number in (2, 3):
        group = zarr.create_group(root / f"v{number}.zarr", zarr_format=number, attributes={"operator": "none"})
        group.create_array("a", data=landscape(12, 20), chunks=(12, 10))
    (root / "hollow").mkdir()
    (root / "link").symlink_to("stills/colour.png")
    for path in root.rglob("*"):
        if not path.is_symlink():
            path.chmod(0o750 if path.is_dir() else 0o640)
        os.utime(path, (TIME, TIME), follow_symlinks=False)


def _without_the_source(status, facts, result):
    return summary_of(status, facts | {"source": "source"}, result)


@mock.patch("jirei.pipeline.ingest.run.summary_of", _without_the_source)  # its path is a temporary one
def write_archive(source, archive, client):
    """Several runs, so that files are replaced, pruned and recoded, with each profile in use."""
    options = {"tile": 32, "gop": 2, "force_coding": True, "client": client}
    (earlier := source.with_name("earlier")).mkdir()
    for path, data in FIRST_RUN.items():
        (earlier / path).parent.mkdir(exist_ok=True)
        (earlier / path).write_bytes(data)
    compress(earlier, archive, "swift", **options)
    options["trust_source"] = True
    compress(source, archive, "fast", only=["stills/stack.tif"], **options)
    compress(source, archive, "fast", only=["stills/a.bmp"], **options)
    with mock.patch("jirei.datasets.formats.video.clip._MOST_HELD", 4000):  # as if its sound were a long film's
        compress(source, archive, "fast", only=["clips/sound.mkv"], **options)
    assert (archive / "clips/sound.mkv/outside").is_dir()
    for profile in ("swift", "max", "reference"):
        compress(source, archive, profile, only=[f"jpeg/{profile}.jpg", f"tiny/{profile}.png"], **options)
    failures = compress(source, archive, "default", sequences=SEQUENCES, prune=True, **options).failures
    assert [failure.path for failure in failures] == ["damaged.png"], failures
    assert compress(source, archive, "max", only=["stills/stack.tif"], recode=True, **options).ok
    shutil.rmtree(archive / "_jirei/store/runs")  # they name the machine


def _anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=TIME, deep=False)


def write_release(folder, scratch, client):
    write_source(source := scratch / "source")
    with tarfile.open(folder / "source.tar.xz", "w:xz") as tar:
        tar.add(source, "source", filter=_anonymous)
    write_archive(source, scratch / "archive", client)
    shutil.make_archive(folder / "archive", "zip", scratch / "archive")
    for path in BITSTREAMS:
        encode_file(source / path, folder / f"{Path(path).name}.jri", tile=16, gop=2)
    for matrix in MATRICES:
        sense(source / SENSED, folder / f"{matrix}.jrs", matrix=matrix, gop=2)
        recover(folder / f"{matrix}.jrs", folder / f"{matrix}.y4m", "zero-fill", client=client)
    sense(source / SENSED, scratch / "sensed.zarr", matrix=MATRICES[0], gop=2)
    shutil.make_archive(folder / "sensed", "zip", scratch / "sensed.zarr")


if __name__ == "__main__":
    target = PINNED / sys.argv[1]
    if target.exists():
        sys.exit(f"{target} is pinned already, and is never rewritten")
    with tempfile.TemporaryDirectory() as name, local_client() as client:
        (draft := Path(name) / "draft").mkdir()
        write_release(draft, Path(name), client)
        shutil.copytree(draft, target)
