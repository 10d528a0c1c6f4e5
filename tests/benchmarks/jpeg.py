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
from jirei.pipeline.archive.jpeg_tiles import encode_jpegs


def quickest(function, items):
    """CPU seconds for all, by each one's best of three."""

    def once(item):
        start = time.process_time()
        function(item)
        return time.process_time() - start

    return sum(min(once(item) for _ in range(3)) for item in items)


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
            ours, seconds = archive.stored_bytes(), quickest(archive.read_bytes, files)
        ratio = seconds / quickest(lepton.decompress_bytes, coded)
        choices = Settings(profile), Settings(profile, without=frozenset({"examples"}))
        using, without = (sum(len(encode_jpegs(data, each)) for data in files.values()) for each in choices)
        print(f"{profile:8} {1 - ours / source:6.1%} {ours / theirs:17.3f} {ratio:16.2f} {1 - using / without:18.2%}")


if __name__ == "__main__":
    main()
