"""Small files of each format that labs hold, written by the format's own library. Each comes with its arrays."""

import gzip
import io
import struct
import tarfile
import tempfile
import zipfile
import zlib
from pathlib import Path

import av
import h5py
import imagecodecs
import mrcfile
import netCDF4
import nibabel
import nrrd
import numpy as np
import OpenEXR
import pydicom
from PIL import Image
from support.jpegs import make_jpeg, pixels
from support.stills import make_dicom, make_npy
from support.synthetic import landscape, pan, photograph

VOLUME = pan(5, 18, 22).astype("i2") * 9 - 700
FIELD = (VOLUME / 7).astype("f4")
COLOUR = photograph(18, 22)


def written(write, suffix=""):
    with tempfile.TemporaryDirectory() as folder:
        write(path := str(Path(folder, f"a{suffix}")))
        return Path(path).read_bytes()


def gzipped(data):
    return gzip.compress(data, mtime=0)


def make_tar(members, kind=tarfile.GNU_FORMAT):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w", format=kind) as tar:
        for name, data in members.items() if isinstance(members, dict) else members:
            (member := tarfile.TarInfo(name)).size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return file.getvalue()


def make_zip(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return file.getvalue()


def make_nifti(array, kind=nibabel.Nifti1Image, order="<"):
    image = kind(array, np.diag([0.5, 2, 3, 1]), kind.header_class(endianness=order), dtype=array.dtype)
    image.header.set_xyzt_units("mm", "sec")
    return image.to_bytes()


def make_hdf5(datasets, **file_options):
    def write(path):
        with h5py.File(path, "w", **file_options) as file:
            for name, options in datasets.items():
                file.create_dataset(name, **options)

    return written(write)


def make_netcdf(kind, **options):
    def write(path):
        with netCDF4.Dataset(path, "w", format=kind) as file:
            for name, length in zip("tyx", (None, *VOLUME.shape[1:]), strict=True):
                file.createDimension(name, length)
            file.createVariable("x", "f8", "x").units = "km"
            file["x"][:] = 2.5 * np.arange(22)
            file.createVariable("flag", "i1", "t")[:] = np.arange(5)
            file.createVariable("height", "i2", ("y", "x"), **options)[:] = VOLUME[0]
            file.createVariable("wind", "f4", ("t", "y", "x"), **options)[:] = FIELD
            file["wind"].units = "m/s"

    return written(write), {"height": VOLUME[0], "wind": FIELD}


def make_metaimage(array, is_compressed):
    header = f"ObjectType = Image\nNDims = 3\nCompressedData = {is_compressed}\nElementSpacing = 0.5 2 3\n"
    header += "DimSize = {2} {1} {0}\nElementType = MET_SHORT\nElementDataFile = LOCAL\n".format(*array.shape)
    return header.encode() + (zlib.compress if is_compressed else bytes)(array.tobytes())


def make_dpx(samples, bits, packing=0, order=">"):
    """Bit by bit, as SMPTE 268M draws it."""
    height, width, channels = np.atleast_3d(samples).shape
    rows = []
    for row in samples.reshape(height, -1).tolist():
        if bits % 8 == 0 or (bits == 12 and packing):
            rows.append(
                np.array([each << 4 * (bits == 12 and packing == 1) for each in row], f"{order}u{-(-bits // 8)}")
            )
            continue
        if packing:
            places = [
                32 * (at // 3) + 10 * (at % 3 if channels == 1 else 2 - at % 3) + 2 * (packing == 1)
                for at in range(len(row))
            ]
        else:
            places = range(0, bits * len(row), bits)
        number = sum(each << place for each, place in zip(row, places, strict=True))
        rows.append(np.array([number >> at & 2**32 - 1 for at in range(0, max(places) + bits, 32)], f"{order}u4"))
    data = b"".join(row.tobytes() + bytes(-row.nbytes % 4) for row in rows)
    header = bytearray(2048)
    struct.pack_into(f"{order}II8sI", header, 0, 0x53445058, 2048, b"V2.0", 2048 + len(data))
    struct.pack_into(
        f"{order}HHII20xBxxBHHI",
        header,
        768,
        0,
        1,
        width,
        height,
        {1: 6, 3: 50, 4: 51}[channels],
        bits,
        packing,
        0,
        2048,
    )
    return bytes(header) + data


def by_ffmpeg(dpx):
    (frame,) = av.CodecContext.create("dpx", "r").decode(av.Packet(dpx))
    parts = frame.format.components
    dtype = "u1" if parts[0].bits == 8 else ">u2" if frame.format.is_big_endian else "<u2"
    planes = [np.frombuffer(plane, dtype).reshape(frame.height, -1) for plane in frame.planes]
    if len(planes) > 1:
        return np.stack([planes[at][:, : frame.width] for at in (2, 0, 1, 3)[: len(planes)]], -1)
    return planes[0][:, : frame.width * len(parts)].reshape(frame.height, frame.width, -1).squeeze()


def make_exr(channels, compression=OpenEXR.ZIP_COMPRESSION, tile=0):
    header = {"compression": compression, "type": OpenEXR.tiledimage if tile else OpenEXR.scanlineimage}
    if tile:
        header["tiles"] = OpenEXR.TileDescription()
        header["tiles"].xSize = header["tiles"].ySize = tile
    return written(OpenEXR.File(header, dict(channels)).write, ".exr")


def make_gif(*frames, **options):
    first, *later = (Image.fromarray(frame, "P") for frame in frames)
    for image in (first, *later):
        image.putpalette([value * (1 + value % 3) % 256 for value in range(3 * (int(frames[0].max()) + 1))])
    first.save(file := io.BytesIO(), "GIF", save_all=True, append_images=later, **options)
    return file.getvalue()


def encapsulated(samples, syntax, encode, fragments=1, **elements):
    photometric = "RGB" if samples.shape[-1] == 3 else "MONOCHROME2"
    dataset = pydicom.dcmread(io.BytesIO(make_dicom(samples, photometric=photometric, **elements)))
    if encode:
        frames = samples if dataset.get("NumberOfFrames", 1) > 1 else [samples]
        dataset.PixelData = pydicom.encaps.encapsulate([bytes(encode(frame)) for frame in frames], fragments)
        dataset["PixelData"].VR, dataset["PixelData"].is_undefined_length = "OB", True
        dataset.file_meta.TransferSyntaxUID = syntax
    else:
        dataset.compress(syntax, generate_instance_uid=False)
    dataset.save_as(file := io.BytesIO())
    return file.getvalue()


def volumes():
    series, unsigned = np.stack([VOLUME, VOLUME + 3], -1), (VOLUME + 700).astype("u2")
    chunked = {"data": VOLUME, "chunks": (2, 8, 8)}
    datasets = {
        "plain": {"data": FIELD.astype(">f8")},
        "group/chunked": chunked,
        "deflated": {**chunked, "compression": "gzip", "shuffle": True, "fletcher32": True, "fillvalue": 7},
        "colour": {"data": COLOUR, "chunks": (8, 8, 3), "compression": "gzip"},
        "cut colour": {"data": COLOUR, "chunks": (8, 8, 2), "shuffle": True},
    }
    others = {"lzf": {**chunked, "compression": "lzf"}, "list": {"data": np.arange(500)}}

    def mrc(path):
        with mrcfile.new(path, FIELD) as file:
            file.voxel_size = (0.5, 2, 3)

    def as_nrrd(encoding):
        return written(
            lambda path: nrrd.write(path, unsigned, {"encoding": encoding, "spacings": [0.5, 2, 3]}), ".nrrd"
        )

    return {
        "a.nii": (make_nifti(series, order=">"), series),
        "a.nii.gz": (gzipped(make_nifti(FIELD, nibabel.Nifti2Image)), FIELD),
        "blocks.nii.gz": (b"".join(gzipped(make_nifti(VOLUME)[at : at + 999]) for at in range(0, 6000, 999)), VOLUME),
        "a.mgz": (gzipped(nibabel.MGHImage(VOLUME, np.diag([0.5, 2, 3, 1])).to_bytes()), VOLUME),
        "a.mrc": (written(mrc), FIELD),
        "raw.nrrd": (as_nrrd("raw"), unsigned),
        "gzip.nrrd": (as_nrrd("gzip"), unsigned),
        "plain.mha": (make_metaimage(VOLUME, False), VOLUME),
        "zlib.mha": (make_metaimage(VOLUME, True), VOLUME),
        "a.h5": (make_hdf5(datasets | others), {name: each["data"] for name, each in datasets.items()}),
        "latest.h5": (make_hdf5({"a": datasets["deflated"]}, libver="latest", userblock_size=512), {"a": VOLUME}),
        "classic.nc": make_netcdf("NETCDF3_CLASSIC"),
        "wide.nc": make_netcdf("NETCDF3_64BIT_DATA"),
        "hdf5.nc": make_netcdf("NETCDF4", zlib=True, fletcher32=True),
    }


def film():
    halves, depth = (photograph(40, 22) / 99).astype("f2"), (landscape(40, 22) / 3).astype("f4")
    indices, mask = landscape(18, 22), landscape(90, 110) >> 6
    return {
        "a.dpx": (make_dpx(COLOUR.astype("u2") * 4, 10, 1), COLOUR.astype("u2") * 4),
        "16.dpx": (make_dpx(COLOUR.astype("u2") * 257, 16), COLOUR.astype("u2") * 257),
        "zip.exr": (make_exr({"RGB": halves}), halves),
        "plain.exr": (make_exr({"Y": depth}, OpenEXR.NO_COMPRESSION), depth),
        "tiled.exr": (
            make_exr({"RGB": halves, "Z": depth}, OpenEXR.ZIPS_COMPRESSION, 16),
            {"R,G,B": halves, "Z": depth},
        ),
        "a.gif": (gif := make_gif(indices, interlace=False), pixels(gif)),
        "interlaced.gif": (gif := make_gif(mask), pixels(gif)),
    }


def dicom():
    uid, deep = pydicom.uid, (VOLUME + 700).astype("u2")

    def lossless(predictor):
        return lambda frame: imagecodecs.jpeg8_encode(frame, lossless=True, predictor=predictor, bitspersample=16)

    return {
        "rle.dcm": (encapsulated(VOLUME, uid.RLELossless, None), VOLUME),
        "colour rle.dcm": (encapsulated(COLOUR, uid.RLELossless, None), COLOUR),
        "jpeg-ls.dcm": (encapsulated(deep, uid.JPEGLSLossless, imagecodecs.jpegls_encode, fragments=2), deep),
        "colour jpeg-ls.dcm": (encapsulated(COLOUR, uid.JPEGLSLossless, imagecodecs.jpegls_encode), COLOUR),
        **{
            f"predictor {n}.dcm": (encapsulated(deep[0] * 23, uid.JPEGLossless, lossless(n)), deep[0] * 23)
            for n in range(1, 8)
        },
        "deflated.dcm": (make_dicom(VOLUME, uid.DeflatedExplicitVRLittleEndian), VOLUME),
    }


def wrappers():
    jpeg, png = make_jpeg(), bytes(imagecodecs.png_encode(COLOUR))
    few = {"./a/b.png": png, "c.jpg": jpeg, "labels.csv": b"name,label\n", "d.nii.gz": gzipped(make_nifti(VOLUME))}
    shown = {"a/b.png": COLOUR, "c.jpg": pixels(jpeg), "d.nii.gz": VOLUME}
    many = {f"{number}.npy": landscape(9, 9 + number, number) for number in range(18)}
    shard = (
        few | {name: make_npy(array) for name, array in many.items()} | {"cut.png": png[:-99], "e.bin": bytes(20_000)}
    )
    np.savez_compressed(npz := io.BytesIO(), x=VOLUME, y=np.arange(5))
    return {
        "few.tar": (make_tar(few), shown),
        "shard.tar.gz": (gzipped(make_tar(shard, tarfile.PAX_FORMAT)), shown | many),
        "stored.zip": (make_zip(few, zipfile.ZIP_STORED), shown),
        "nested.zip": (
            make_zip({"in.tar": make_tar(shard)}),
            {f"in.tar/{name}": one for name, one in (shown | many).items()},
        ),
        "a.npz": (npz.getvalue(), {"x": VOLUME}),
        "a.jpg.gz": (gzipped(jpeg), pixels(jpeg)),
    }


def envi(interleave):
    order = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}[interleave]
    header = "ENVI\ndescription = {\n a cube }\nsamples = 22\nlines = 18\nbands = 5\nheader offset = 3\ndata type = 2\n"
    header += (
        f"interleave = {interleave}\nbyte order = 1\nmap info = {{UTM, 1, 1, 5, 6, 30, 20, 33, North, units=Meters}}\n"
    )
    return b"abc" + VOLUME.transpose(order).astype(">i2").tobytes(), header.encode(), VOLUME.transpose(order)


def every_format():
    return volumes() | film() | dicom() | wrappers()
