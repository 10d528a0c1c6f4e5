"""`jirei compress` as a real process, with the saboteur in its workers."""

import contextlib
import json
import os
from pathlib import Path

import imagecodecs
import numpy as np
import psutil
import tifffile
from support.processes import JIREI, PATIENCE, alive, running

from jirei.codec import Settings
from jirei.codec.tile import warm_up
from jirei.pipeline import open_archive

SCANS, ICONS = 12, 6


def write_image(path, seed, shape=(200, 200)):
    samples = np.indices(shape).sum(axis=0) + np.random.default_rng(seed).integers(0, 6, shape)
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".png":
        path.write_bytes(imagecodecs.png_encode(samples.astype("u1"), level=1))
    else:
        tifffile.imwrite(path, samples.astype("u2"))


def make_source(folder):
    """Enough for about six tasks: scans of one tile each, icons that share a pack, and a table."""
    for number in range(SCANS):
        write_image(folder / "scans" / f"{number:02}.tif", number)
    for number in range(ICONS):
        write_image(folder / "icons" / f"{number}.png", number, (40, 40))
    (folder / "labels.csv").write_text("file,label\n" * 40)
    return folder


def files_of(folder):
    return {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*")) if path.is_file()}


def sound_files(source, archive):
    """The files that the archive shows as done, each of which must equal its source."""
    opened, originals = open_archive(archive), files_of(source)
    names = [row.path for row in opened.files()]
    for name in names:
        assert opened.read_bytes(name) == originals[name].read_bytes(), name
    return set(names)


def assert_whole(source, archive):
    assert sound_files(source, archive) == set(files_of(source))


def archive_data(archive):
    """Every object but the records of runs, which hold times."""
    objects = files_of(archive).items()
    return {name: path.read_bytes() for name, path in objects if not name.startswith("_jirei/") or "/packs/" in name}


class Job:
    """A source, and a folder for its archive, its log and the saboteur's files."""

    def __init__(self, source, folder):
        warm_up(Settings())  # so that no test waits on a compilation, or kills one
        self.source, self.folder, self.archive = source, folder, folder / "a.zarr"
        self.controls = folder / "saboteur"
        self.controls.mkdir(parents=True)
        (self.controls / "coded").touch()
        self.environment = os.environ | {
            "JIREI_SABOTEUR": str(self.controls),
            "DASK_DISTRIBUTED__WORKER__PRELOAD": json.dumps([str(Path(__file__).with_name("saboteur.py"))]),
        }

    @contextlib.contextmanager
    def start(self, *flags, prefix=()):
        command = [*prefix, *JIREI, "compress", self.source, self.archive, *flags]
        with (
            open(self.folder / "log", "w") as log,
            open(self.folder / "result", "w") as result,
            running(command, env=self.environment, stdout=result, stderr=log) as process,
        ):
            yield process

    def run(self, *flags, prefix=()):
        with self.start(*flags, prefix=prefix) as process:
            return process.wait(PATIENCE)

    def log(self):
        return (self.folder / "log").read_text()

    def set(self, name, value):
        (self.controls / name).write_text(str(value))

    def hold(self, after):
        """Stop each worker at its next tile once this many have been coded in all."""
        self.set("hold", after)

    def held(self):
        """The workers that are stopped."""
        workers = []
        for mark in self.controls.glob("held-*"):
            with contextlib.suppress(psutil.NoSuchProcess):
                workers.append(psutil.Process(int(mark.name.removeprefix("held-"))))
        return list(filter(alive, workers))

    def release(self):
        for name in ("hold", "full"):
            (self.controls / name).unlink(missing_ok=True)

    def coded(self):
        """A checksum for each tile that was coded, in order, over all runs."""
        return (self.controls / "coded").read_text().split()
