"""`jirei encode` and `jirei decode`."""

import gzip
import io
import os
import subprocess
import sys
import threading

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin
from support.clips import container_bytes

from jirei import codec
from jirei.codec.container.bitstream import read_bitstream, write_bitstream
from jirei.pipeline.archive.coding.attachment import FORMATS, Attachment
from jirei.pipeline.cli import main
from jirei.pipeline.errors import FileError
from jirei.pipeline.single import decode_file, encode_file, encoding


def picture(shape, dtype="u1"):
    ramp = np.indices(shape).sum(axis=0) * 3 + np.random.default_rng(1).integers(0, 4, shape)
    return (ramp % 2 if dtype == "?" else ramp * (201 if dtype.endswith("u2") else 1)).astype(dtype)


def jirei(*words):
    return main([str(word) for word in words])


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(picture((40, 50, 3))))
    return tmp_path


@pytest.mark.parametrize(("shape", "dtype"), [((40, 50), "u1"), ((33, 47, 3), "u2"), ((1, 1, 4), "u1")])
@pytest.mark.parametrize("flags", [[], ["--tile", "16", "--workers", "2", "--verify"]])
def test_a_png_comes_back(here, shape, dtype, flags):
    (here / "a.png").write_bytes(imagecodecs.png_encode(picture(shape, dtype)))
    assert jirei("encode", "a.png", "a.jri", *flags) == 0
    assert jirei("decode", "a.jri", "b.png") == 0
    np.testing.assert_array_equal(imagecodecs.imread("b.png"), picture(shape, dtype), strict=True)
    np.testing.assert_array_equal(codec.decode((here / "a.jri").read_bytes()), picture(shape, dtype), strict=True)
    assert sorted(os.listdir()) == ["a.jri", "a.png", "b.png"]


def test_a_plain_png_costs_a_few_bytes_more_than_its_array(here):
    result = encode_file("a.png", "a.jri")
    assert result.stored_bytes == os.path.getsize("a.jri") < len(codec.encode(picture((40, 50, 3)))) + 16
    assert result.bits_per_sample == 8 * result.stored_bytes / 6000


def test_metadata_comes_back(here):
    text = PngImagePlugin.PngInfo()
    text.add_text("Comment", "a long remark " * 50)
    Image.fromarray(picture((9, 9))).save("a.png", pnginfo=text)
    encode_file("a.png", "a.jri")
    decode_file("a.jri", "no-extension")
    assert Image.open("no-extension").text == {"Comment": "a long remark " * 50}


def test_a_stack_comes_back_in_tiles_of_the_asked_size(here):
    tifffile.imwrite("a.tif", picture((5, 20, 30), "u2"), photometric="minisblack")
    assert jirei("encode", "a.tif", "a.jri", "--tile", 16, "--gop", 2) == 0
    assert read_bitstream((here / "a.jri").read_bytes())[0][0].tile_shape == (2, 10, 15)
    assert jirei("decode", "a.jri", "b.tif") == 0
    assert (here / "b.tif").read_bytes() == (here / "a.tif").read_bytes()


def test_a_clip_comes_back_byte_for_byte(here, capsys):
    frames = b"".join(b"FRAME\n" + bytes(range(start, start + 15 * 9 + 2 * 8 * 5)) for start in range(5))
    (here / "a.y4m").write_bytes(b"YUV4MPEG2 W15 H9 F25:1 C420jpeg\n" + frames)
    assert encode_file("a.y4m", "a.jri", gop=2).samples > 0
    assert jirei("decode", "a.jri", "b.y4m") == 0
    assert (here / "b.y4m").read_bytes() == (here / "a.y4m").read_bytes()
    assert jirei("decode", "a.jri", "b.tif") == 2
    assert "not grey or RGB" in capsys.readouterr().err


@pytest.mark.parametrize("content", [b"", b"label,value\n" * 500, b"\xff\xd8\xff\xd9" + bytes(range(256))])
def test_any_other_file_is_kept_as_its_bytes(here, capsys, content):
    (here / "a.jpg").write_bytes(content)
    assert jirei("encode", "a.jpg", "a.jri") == 0
    assert "kept as its bytes" in capsys.readouterr().err
    assert os.path.getsize("a.jri") < 300
    assert jirei("decode", "a.jri", "b.jpeg") == 0
    assert (here / "b.jpeg").read_bytes() == content
    assert jirei("decode", "a.jri", "b.png") == 2
    assert "(.jpg)" in capsys.readouterr().err


READERS = {
    "npy": np.load,
    "tif": tifffile.imread,
    "png": lambda name: imagecodecs.imread(name),
    "pnm": lambda name: np.asarray(Image.open(name)),
}


@pytest.mark.parametrize(
    ("shape", "dtype", "extensions"),
    [
        ((20, 30), "u1", "npy tif png pnm"),
        ((20, 30), ">u2", "npy tif png pnm"),
        ((20, 30, 3), "u1", "npy tif png pnm"),
        ((20, 30, 2), "u2", "npy tif png"),
        ((20, 30, 4), "u2", "npy tif png"),
        ((3, 20, 30), "u1", "npy tif"),
        ((2, 20, 30, 3), "u1", "npy tif"),
        ((20, 30), "i2", "npy tif"),
        ((20, 30), "f4", "npy tif"),
        ((7,), "i8", "npy"),
        ((), "u1", "npy"),
        ((0, 5), "u1", "npy"),
    ],
)
def test_a_bare_array_goes_into_the_formats_that_hold_it_and_no_others(here, capsys, shape, dtype, extensions):
    array = np.asarray(picture(shape, dtype))
    (here / "a.jri").write_bytes(codec.encode(array, tile=16))
    for extension, read in READERS.items():
        status = jirei("decode", "a.jri", f"b.{extension}")
        if extension in extensions.split():
            assert status == 0
            assert read(f"b.{extension}").shape == shape
            np.testing.assert_array_equal(read(f"b.{extension}"), array)
        else:
            assert (status, os.path.exists(f"b.{extension}")) == (2, False)
            assert "cannot hold" in capsys.readouterr().err


def test_a_mask_stays_one_bit_deep(here):
    (here / "a.jri").write_bytes(codec.encode(picture((9, 11), "?")))
    decode_file("a.jri", "b.png")
    np.testing.assert_array_equal(np.asarray(Image.open("b.png")), picture((9, 11), "?"), strict=True)


def test_a_file_converts_by_extension_unless_told_otherwise(here, capsys):
    encode_file("a.png", "a.jri")
    for extension, read in READERS.items():
        assert jirei("decode", "a.jri", f"b.{extension}") == 0
        np.testing.assert_array_equal(read(f"b.{extension}"), picture((40, 50, 3)), strict=True)
    assert jirei("decode", "a.jri", "b.jpg") == 2
    assert "cannot become jpeg" in capsys.readouterr().err
    assert jirei("decode", "a.jri", "b.jpg", "--format", "original") == 0
    assert Image.open("b.jpg").format == "PNG"


def test_a_palette_converts_to_its_colours_and_ink_is_refused(here, capsys):
    image = Image.fromarray(picture((40, 50, 3))).quantize(20)
    image.save("a.png")
    encode_file("a.png", "a.jri")
    decode_file("a.jri", "b.tif")
    decode_file("a.jri", "b.npy")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), np.asarray(image.convert("RGB")))
    np.testing.assert_array_equal(np.load("b.npy"), np.asarray(image))
    for mode in ("CMYK", "PA"):
        image.convert(mode).save("ink.tif")
        encode_file("ink.tif", "a.jri")
        assert jirei("decode", "a.jri", "ink.png") == 2
        assert "not grey or RGB" in capsys.readouterr().err


@pytest.mark.parametrize(("pixel_format", "status"), [("yuv444p", 2), ("bgr0", 0), ("gray", 0)])
def test_a_clip_converts_only_if_it_is_grey_or_rgb(here, capsys, pixel_format, status):
    (here / "a.mkv").write_bytes(container_bytes(pixel_format=pixel_format, size=(16, 8), times=range(2)))
    encode_file("a.mkv", "a.jri", "fast")
    assert jirei("decode", "a.jri", "b.tif") == status
    assert ("not grey or RGB" in capsys.readouterr().err) == bool(status)


def test_a_clip_under_gzip_is_not_taken_for_rgb(here, capsys):
    (here / "a.y4m.gz").write_bytes(gzip.compress(b"YUV4MPEG2 W16 H8 C444\nFRAME\n" + bytes(range(128)) * 3))
    encode_file("a.y4m.gz", "a.jri", "fast")
    assert jirei("decode", "a.jri", "b.tif") == 2
    assert "not grey or RGB" in capsys.readouterr().err


def test_damage_is_named_and_leaves_the_old_output(here, capsys):
    encode_file("a.png", "a.jri")
    good = (here / "a.jri").read_bytes()
    arrays, attachment = read_bitstream(good)
    arrays[0].payloads[0] = arrays[0].payloads[0][:-9] + bytes(9)
    (here / "b.png").write_bytes(b"old")
    for bad in (good[:-5], good[:40] + b"\xff\0" + good[42:], b"", write_bitstream(arrays, attachment)):
        (here / "a.jri").write_bytes(bad)
        assert jirei("decode", "a.jri", "b.png") == 1
        assert "error: a.jri: " in capsys.readouterr().err
        assert (here / "b.png").read_bytes() == b"old"
        assert sorted(os.listdir()) == ["a.jri", "a.png", "b.png"]


def test_a_damaged_image_is_named_and_nothing_is_written(here, capsys):
    (here / "a.png").write_bytes((here / "a.png").read_bytes()[:200])
    assert jirei("encode", "a.png", "a.jri") == 1
    assert "error: a.png: " in capsys.readouterr().err
    assert os.listdir() == ["a.png"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("encode absent.png a.jri", "absent.png: No such file"),
        ("encode . a.jri", "jirei compress"),
        ("encode a.png a.png", "is the input"),
        ("encode a.png .", "is a folder"),
        ("encode a.png no/a.jri", "there is no folder no"),
        ("encode lossy.jrs a.png", "is not a jirei bitstream"),
        ("encode a.png a.jri --prior a.png", "a.png: this is not a jirei prior"),
        ("encode a.png a.jri --window 9", "add --profile reference"),
        ("decode a.png lossy.jrs", "lossy.jrs is a jirei bitstream itself"),
        ("decode lossy.jrs b.y4m", "jirei recover"),
    ],
)
def test_wrong_usage_is_refused_and_harms_nothing(here, capsys, words, message):
    (here / "lossy.jrs").write_bytes(b"JRS\x01 and so on")
    before = {path: path.read_bytes() for path in here.iterdir()}
    assert jirei(*words.split()) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in here.iterdir()} == before


def test_a_file_that_changes_while_it_is_read_is_not_written(here, monkeypatch):
    monkeypatch.setattr(encoding, "load_kernels", lambda *_: os.utime("a.png", ns=(1, 1)))
    with pytest.raises(FileError, match="changed while it was read"):
        encode_file("a.png", "a.jri")
    assert os.listdir() == ["a.png"]


def test_pipes_are_read_and_written_in_place(here):
    os.mkfifo("pipe")
    encoder = threading.Thread(target=encode_file, args=("a.png", "pipe"))
    encoder.start()
    decode_file("pipe", "b.png")
    encoder.join()
    assert (here / "pipe").is_fifo()
    np.testing.assert_array_equal(imagecodecs.imread("b.png"), picture((40, 50, 3)))


@pytest.mark.parametrize("name", [*FORMATS[1:], "new+format"])
@pytest.mark.parametrize("recipe", [b"", b"\x07", bytes(50), bytes(2**21)], ids=len)
def test_attachments_come_back(name, recipe):
    assert Attachment.unpack(Attachment(name, recipe).pack()) == Attachment(name, recipe)


def test_the_attachments_bytes_are_frozen():
    assert Attachment("png", b"\x07").pack() == b"\x04\x07"
    assert Attachment("x", b"y").pack() == b"\x00\x01xy"
    assert FORMATS[:10] == ("", "png", "png+sorted", "tiff", "pnm", "npy", "bmp", "dicom", "fits", "y4m")


def test_encode_and_decode_import_nothing_slow(here):
    script = """
import sys
from jirei.pipeline.cli import main
assert main(["encode", "a.png", "a.jri"]) == main(["decode", "a.jri", "b.png"]) == 0
print(*{"dask", "distributed", "zarr", "fsspec", "rich", "matplotlib", "tifffile"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
    assert Image.open(io.BytesIO((here / "b.png").read_bytes())).size == (50, 40)
