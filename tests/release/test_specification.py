"""A reader written from docs/specification/ alone. It imports nothing of jirei's, as a stranger's could not."""

import base64
import gzip
import hashlib
import io
import itertools
import json
import re
import tarfile
import zipfile
from pathlib import Path
from urllib.parse import quote

import google_crc32c
import imagecodecs
import numpy as np
import pytest

PINNED = Path(__file__).parent / "pinned" / "0.2.0"
STORE = "_jirei/store/"
DEFAULTS = {"kind": "file", "size": 0, "digest": "", "format": "", "arrays": [], "slot": 0, "recipe": "", "run": 1}
DEFAULTS |= {"piece": None, "mtime_ns": None}
UNFIT = r"^(%|__|(\.+|zarr\.json|\.zarray|\.zattrs|\.zgroup|\.zmetadata|_jirei)$)|[\\\0-\x1f]|\?versionId="
BIG_ENDIAN, TRANSPOSED = 2, 32


class Fields(io.BytesIO):
    def has_more(self):
        return self.tell() < len(self.getbuffer())

    def number(self):
        byte = self.read(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * self.number()

    def numbers(self, count):
        return [self.number() for _ in range(count)]

    def sized(self):
        return self.read(self.number())

    def progression(self, count):
        steps = []
        while len(steps) < count:
            code, run = self.numbers(2)
            steps += [-(code // 2) if code % 2 else code // 2] * run
        return list(itertools.accumulate(steps))


def checked(data):
    assert google_crc32c.value(data[:-4]) == int.from_bytes(data[-4:], "little")
    return data[:-4]


def parts_of(piece):
    fields, parts = Fields(checked(piece)), []
    while fields.has_more():
        parts.append(fields.sized())
    return parts


def expanded(column):
    if isinstance(column, list):
        return column
    if "base64" in column:
        return [base64.b64decode(digest + "==").hex() for digest in column["base64"]]
    if "steps" in column:
        sums = itertools.accumulate(step or 0 for step in column["steps"])
        return [None if step is None else total for step, total in zip(column["steps"], sums, strict=True)]
    pieces, end = [], 0
    for pack, gap, length in zip(column["packs"], column["gaps"], column["lengths"], strict=True):
        pieces.append(pack and (pack, end + gap, length))
        end += gap + length
    return pieces


@pytest.fixture(scope="module")
def objects():
    with zipfile.ZipFile(PINNED / "archive.zip") as archive:
        return {key: archive.read(key) for key in archive.namelist() if not key.endswith("/")}


@pytest.fixture(scope="module")
def originals():
    with tarfile.open(PINNED / "source.tar.xz") as tar:
        return {one.name.removeprefix("source/"): tar.extractfile(one).read() for one in tar if one.isfile()}


@pytest.fixture(scope="module")
def files(objects):
    """The latest record of each file, from the log and the manifests."""
    names, versions = [], {}
    for key in sorted(key for key in objects if re.fullmatch(STORE + r"log/\d{8}\.json", key)):
        stored = json.loads(objects[key])
        entry = stored["entry"]
        assert google_crc32c.value(json.dumps([stored["format"], entry]).encode()) == stored["crc32c"]
        names = ([] if entry["event"] == "base" else names) + entry.get("manifests", [])
    for name in sorted(names):
        manifest = Fields(objects[f"{STORE}journal/{name}"])
        first, last, count, _ = json.loads(checked(manifest.sized()))
        columns = json.loads(imagecodecs.zstd_decode(parts_of(manifest.read())[0]))
        assert (columns["path"][0], columns["path"][-1], len(columns["path"])) == (first, last, count)
        for row in zip(*map(expanded, columns.values()), strict=True):
            record = DEFAULTS | dict(zip(columns, row, strict=True))
            versions[record["path"], record["run"]] = record
    latest = {path: versions[path, run] for path, run in sorted(versions)}
    return {path: record for path, record in latest.items() if record["kind"] == "file"}


def recipe_of(objects, record):
    if not record["piece"]:
        return bytes.fromhex(record["recipe"])
    pack, offset, length = record["piece"]
    blob = parts_of(objects[f"{STORE}packs/{pack}"][offset : offset + length])[0]
    return imagecodecs.zstd_decode(blob[1:]) if blob[0] else blob[1:]


def payloads_of(objects, record, array):
    name, shape, _, _, _, shard, shards, _, _, _, tags, _ = array
    names = filter(None, f"{record['path']}/{name}".split("/"))
    node = "/".join("%" + quote(name, safe=" ") if re.search(UNFIT, name, re.IGNORECASE) else name for name in names)
    places = np.ndindex(*(-(-length // side) for length, side in zip(shape, shard, strict=True)))
    for place, checks, tag in zip(places, shards, tags or [""] * len(shards), strict=True):
        data = io.BytesIO(objects[f"{node}/c.{'.'.join(map(str, place))}{tag and '-' + tag}"])
        for length, crc in zip(checks[::2], checks[1::2], strict=True):
            payload = data.read(length)
            assert google_crc32c.value(payload) == crc
            yield payload
        checked(data.read())


def test_the_manifests_list_every_file(files, originals):
    assert {path: (record["size"], record["digest"], record["mtime_ns"]) for path, record in files.items()} == {
        path: (len(data), hashlib.sha256(data).hexdigest(), 1_700_000_000 * 10**9) for path, data in originals.items()
    }


def test_files_kept_as_bytes_come_back(objects, files, originals):
    kept = {path: record for path, record in files.items() if not record["format"]}
    assert {"empty.txt", "labels.csv", "large.bin"} <= kept.keys()
    assert kept["large.bin"]["arrays"]
    for path, record in kept.items():
        frames = [payload for array in record["arrays"] for payload in payloads_of(objects, record, array)]
        data = b"".join(map(imagecodecs.zstd_decode, frames))[: record["size"]] or recipe_of(objects, record)
        assert hashlib.sha256(data).hexdigest() == record["digest"], path
        assert data == originals[path], path


def test_every_shard_is_where_its_record_says(objects, files):
    sharded = [(record, array) for record in files.values() for array in record["arrays"] if array[4]]
    assert {"names/zarr.json", "stills/stack.tif", "field/few.tar"} <= {record["path"] for record, _ in sharded}
    for record, array in sharded:
        tiles = np.prod([-(-length // side) for length, side in zip(array[1], array[4], strict=True)])
        assert len(list(payloads_of(objects, record, array))) == tiles


def test_a_packed_recipe_tells_where_the_samples_lie_and_holds_all_else(objects, files, originals):
    record, plain = files["field/a.mgz"], gzip.decompress(original := originals["field/a.mgz"])
    recipe, ((_, shape, dtype, *_),) = Fields(recipe_of(objects, record)), record["arrays"]
    kinds, count = recipe.numbers(2)
    chains = [[recipe.numbers(recipe.number()) for _ in range(recipe.number())] for _ in range(kinds)]
    assert (record["format"], chains) == ("mgh+packed", [[[1]]])
    assert [recipe.numbers(3) for _ in range(count)] == [[0, len(plain), 0]]
    note = Fields(Fields(recipe.sized()).sized())
    assert note.sized() == original[:10]
    note.read(2)
    assert note.read(note.number() // 2) == original[-8:]

    traits, bits, *layout = recipe.numbers(6)
    assert (traits, bits, layout) == (BIG_ENDIAN | TRANSPOSED, 8 * np.dtype(dtype).itemsize, [0, 0, 0, 0])
    planes, height, width = shape[::-1]
    offsets, tails, rebuilt = recipe.progression(planes), recipe.sized(), bytearray()
    while recipe.has_more():
        rebuilt += bytes(recipe.number()) + recipe.sized()
    for plane in (slice(offset, offset + height * width * bits // 8) for offset in offsets):
        assert not any(rebuilt[plane])
        rebuilt[plane] = plain[plane]
    assert (tails, rebuilt) == (b"", plain)


def times(factor, row):
    """In GF(2⁸)."""
    product, row = np.zeros_like(row, int), np.array(row, int)
    for bit in range(8):
        product ^= row * (factor >> bit & 1)
        row = row << 1 ^ (row >> 7) * 0x11D
    return product.astype(np.uint8)


def test_the_parity_is_the_code_that_the_page_gives(objects):
    inverse = [int(np.argmax(times(value, np.arange(256)) == 1)) for value in range(256)]
    groups = [Fields(data) for key, data in objects.items() if key.startswith(f"{STORE}parity/")]
    assert groups
    for group in groups:
        description, checksums = parts_of(group.sized())
        layout = json.loads(imagecodecs.zstd_decode(description))
        k, block, parity = layout["data_rows"], layout["block"], group.read()
        data = b"".join(objects[key] for key, *_ in layout["members"]).ljust(k * layout["stripes"] * block, b"\0")
        rows = np.frombuffer(data, np.uint8).reshape(k, -1)
        terms = [[times(inverse[k + i ^ j], rows[j]) for j in range(k)] for i in range(layout["parity_rows"])]
        assert np.bitwise_xor.reduce(terms, axis=1).tobytes() == parity
        blocks = np.frombuffer(data + parity, np.uint8).reshape(-1, block)
        assert [google_crc32c.value(one.tobytes()) for one in blocks] == np.frombuffer(checksums, "<u4").tolist()
