"""Small source trees, and ways to look at and damage an archive."""

import os
import shutil
import stat

import imagecodecs
import numpy as np

from jirei.pipeline.archive.history.manifests import write_manifest
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.runtime.runner import open_runner
from jirei.pipeline.writer.session import open_writer


def picture(*shape, seed=0, dtype="u1"):
    noise = np.random.default_rng(seed).integers(0, 4, shape)
    return ((np.indices(shape).sum(0) * 3 + seed) % 200 + noise).astype(dtype)


def write(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return data


def write_png(path, *shape, seed=0):
    samples = picture(*shape, seed=seed)
    write(path, imagecodecs.png_encode(samples, level=1))
    return samples


def write_npy(path, *shape, seed=0, dtype="u1"):
    samples = picture(*shape, seed=seed, dtype=dtype)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        np.save(file, samples)
    return samples


def read_png(path):
    return imagecodecs.png_decode(path.read_bytes())


def state(folder):
    """Each path's mode, time and content."""
    found = {}
    for path in folder.rglob("*"):
        info = path.lstat()
        content = os.readlink(path) if path.is_symlink() else None if path.is_dir() else path.read_bytes()
        found[path.relative_to(folder).as_posix()] = stat.filemode(info.st_mode), info.st_mtime_ns, content
    return found


def objects(archive):
    return {path.relative_to(archive).as_posix(): path.read_bytes() for path in archive.rglob("*") if path.is_file()}


def data_objects(archive):
    """All but the records, which hold times."""
    everything = objects(archive).items()
    return {key: data for key, data in everything if not key.startswith("_jirei/") or "/packs/" in key}


def shards(folder):
    return sorted(path for path in folder.iterdir() if path.is_file() and path.name != "zarr.json")


def packs(archive):
    return sorted((archive / "_jirei/store/packs").glob("*"))


def flip(path, at=None):
    data = bytearray(path.read_bytes())
    data[len(data) // 2 if at is None else at] ^= 4
    path.write_bytes(data)


def causes(result):
    return dict(result.failures)


def write_pgm(path, height=160, width=160, seed=0):
    return write(path, b"P5 %d %d 255\n" % (width, height) + picture(height, width, seed=seed).tobytes())


def write_noise(path, size, seed=0):
    return write(path, np.random.default_rng(seed).bytes(size))


def zero_block(path):
    """4 KiB in the middle, or all of a smaller object."""
    data = bytearray(path.read_bytes())
    start = max(len(data) // 2 - 2048, 0)
    data[start : start + 4096] = bytes(len(data[start : start + 4096]))
    path.write_bytes(data)


def disk_bytes(archive):
    """Hard links count once."""
    return sum({(info := path.stat()).st_ino: info.st_size for path in archive.rglob("*") if path.is_file()}.values())


def copy_archive(archive, copy):
    shutil.rmtree(copy, ignore_errors=True)
    return shutil.copytree(archive, copy)


def commit_records(archive, records):
    """A run that adds these records, whatever they say."""
    with open_runner(None) as runner, open_writer(store := Store(archive), runner) as writer:
        writer.catch_up(0)
        writer.start_run(summary := {"run": writer.last.run + 1, "parity": 0, "new_prior": False})
        write_manifest(store, summary["run"], 0, [(one._replace(run=summary["run"]), None) for one in records])
        writer.end_run(summary)
