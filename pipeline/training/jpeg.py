"""Training the shipped models of JPEG's coefficients: on real JPEG files, and on pictures saved in many ways."""

import argparse
import contextlib
import fnmatch
import io
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageFilter

from jirei.codec.coefficients.profiles import COEFFICIENT_MODELS
from jirei.codec.coefficients.training import Sample, train_weights
from jirei.datasets import Damaged, NotCodable
from jirei.datasets.streams.jpeg.bands import band_rows, undo_jpeg
from jirei.pipeline.archive.coding.jpeg_tiles import planes_of

SHEETS = {20: 1500, 21: 3000, 22: 1500}  # by model
SAVED = 1200  # pictures that are saved anew
REAL_SHARE = 0.3
SIDE = 448  # pixels


def _samples(data: bytes) -> Iterator[Sample]:
    with contextlib.suppress(Damaged, NotCodable):
        undone = undo_jpeg(data)
        yield from (
            (planes_of(undone.frame, rows), band)
            for rows, band in zip(band_rows(undone.frame), undone.bands, strict=True)
        )


def _saved(image: Image.Image, tables: Sequence[dict[int, list[int]]], rng: np.random.Generator) -> bytes:
    """A part of it as the web has it: often made smaller, sharpened, and compressed before."""
    scale = 1.0 if rng.random() < 0.3 else rng.uniform(1, max(min(image.size) / 300, 1.5))
    sides = [min(SIDE * scale, side) for side in image.size]
    x, y = (int(rng.uniform(0, full - side)) for full, side in zip(image.size, sides, strict=True))
    part = image.crop((x, y, x + sides[0], y + sides[1]))
    part = part.resize((round(part.width / scale), round(part.height / scale)), int(rng.choice([1, 1, 2, 3])))
    if scale > 1 and rng.random() < 0.35:
        part = part.filter(
            ImageFilter.UnsharpMask(rng.uniform(0.5, 1.5), int(rng.uniform(30, 120)), int(rng.integers(3)))
        )
    for _ in range(1 + (rng.random() < 0.12)):
        quality = int(rng.choice([rng.integers(40, 101), rng.integers(72, 99), rng.integers(88, 99)]))
        choice = (
            {"qtables": tables[int(rng.integers(len(tables)))]}
            if tables and rng.random() < 0.2
            else {"quality": quality}
        )
        part.save(file := io.BytesIO(), "JPEG", subsampling=int(rng.choice([0, 0, 1, 2, 2, 2])), **choice)
        part = Image.open(file)
    return file.getvalue()


def read_pool(folders: Sequence[str], leave_out: Sequence[str]) -> list[Sample]:
    rng, real, images, tables = np.random.default_rng(0), list[Sample](), list[Image.Image](), []
    for path in sorted(path for folder in folders for path in Path(folder).rglob("*")):
        with contextlib.suppress(OSError):  # what is no picture to Pillow
            if any(fnmatch.fnmatchcase(path.as_posix(), glob) for glob in leave_out):
                continue
            image = Image.open(path)
            if image.mode in ("RGB", "RGBA", "P", "L") and min(image.size) >= 256:
                tables += [image.quantization] if hasattr(image, "quantization") else []
                images.append(image.convert("RGB"))
            real += list(_samples(path.read_bytes()))[:3] if hasattr(image, "quantization") else []
    saved = (_saved(images[turn % len(images)], tables, rng) for turn in range(SAVED))
    return [
        *(sample for data in saved for sample in _samples(data)),
        *real * round(SAVED * REAL_SHARE / max(len(real), 1)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weights", type=Path, help="the folder to write them into")
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--leave-out", nargs="*", default=[], metavar="GLOB")
    args = parser.parse_args()
    logging.basicConfig(level=logging.INFO)
    pool = read_pool(args.folders, args.leave_out)
    for model_id, sheets in SHEETS.items():
        (args.weights / f"{model_id}.weights").write_bytes(train_weights(COEFFICIENT_MODELS[model_id], pool, sheets))


if __name__ == "__main__":
    main()
