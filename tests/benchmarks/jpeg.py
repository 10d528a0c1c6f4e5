"""Whole archives of JPEG files against Lepton: their bytes, and the time to give back the files.

python tests/benchmarks/jpeg.py FOLDER [PROFILE]...
"""

import sys
import tempfile
import time
from pathlib import Path

import lepton_jpeg_python as lepton

from jirei.codec import Settings
from jirei.pipeline import compress, open_archive
from jirei.pipeline.archive.coding.jpeg_tiles import encode_jpegs


def seconds(function, items):
    start = time.process_time()
    for item in items:
        function(item)
    return time.process_time() - start


def main():
    folder, files, coded = Path(sys.argv[1]), {}, []
    for path in sorted(folder.rglob("*.jp*g")):
        try:
            coded.append(lepton.compress_bytes(path.read_bytes(), {"max_partitions": 1}))
            files[path.relative_to(folder).as_posix()] = path.read_bytes()
        except RuntimeError:
            print(f"left out, since Lepton refuses it: {path.name}")
    source, theirs = sum(map(len, files.values())), sum(map(len, coded))
    print(f"{len(files)} files of {source:,} bytes; Lepton saves {1 - theirs / source:.1%}")
    print("profile   saved  bytes ÷ Lepton's  time ÷ Lepton's  the examples earn")
    for profile in sys.argv[2:] or ("swift", "default", "max"):
        with tempfile.TemporaryDirectory() as place:
            compress(folder, place, profile, only=list(files), parity=0)
            archive = open_archive(place)
            assert all(archive.read_bytes(path) == data for path, data in files.items())
            stored, times = archive.stored_bytes(), []
            for _ in range(5):  # each with an empty cache
                times.append((seconds(open_archive(place).read_bytes, files), seconds(lepton.decompress_bytes, coded)))
        ratio = min(ours for ours, _ in times) / min(peer for _, peer in times)
        choices = Settings(profile), Settings(profile, without=frozenset({"examples"}))
        using, without = (sum(len(encode_jpegs(data, each)) for data in files.values()) for each in choices)
        print(
            f"{profile:8} {1 - stored / source:6.1%} {stored / theirs:17.3f} {ratio:16.2f} {1 - using / without:18.2%}"
        )


if __name__ == "__main__":
    main()
