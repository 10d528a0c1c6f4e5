"""What exactness costs: the time to undo and redo Deflate against zlib's own, and the recipes' share of real files.

python tests/benchmarks/streams.py [FOLDER]
"""

import io
import sys
import time
import zlib
from pathlib import Path

from jirei.datasets import Damaged, NotCodable, open_source
from jirei.datasets.corpora import default_corpus
from jirei.datasets.formats.png.chunks import read_chunks
from jirei.datasets.formats.png.inflater import Inflater
from jirei.datasets.streams.deflate import Deflate

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.streams import undo


def image_data(path):
    file = io.BytesIO(path.read_bytes())
    run = next(run for name, run in read_chunks(file)[0] if name == b"IDAT")
    return b"".join(iter(Inflater(file, run).next_piece, b""))


def deflated(plain, level, strategy):
    packer = zlib.compressobj(level, strategy=strategy)
    return packer.compress(plain) + packer.flush()


def timed(function, *args):
    start = time.process_time()
    return function(*args), time.process_time() - start


def main():
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else default_corpus()
    streams = []
    for path in sorted(folder.rglob("*.png")):
        try:
            open_source(io.BytesIO(path.read_bytes())).read(0)
            streams.append(image_data(path))
        except (Damaged, NotCodable):
            continue
    recipes = sum(len(undo(Deflate(), data, 2**40)[0]) for data in streams)
    print(f"{len(streams)} PNG files as they were written: recipes take {recipes / sum(map(len, streams)):.3%}")
    print(f"zlib {zlib.ZLIB_RUNTIME_VERSION} level  recipes  analysis and check  rebuilding")
    ways = {str(level): (level, zlib.Z_DEFAULT_STRATEGY) for level in (0, 1, 3, 6, 9)} | {"Z_RLE": (1, zlib.Z_RLE)}
    for name, way in ways.items():
        size = recipes = zlibs = undoing = redoing = 0
        for plain in map(zlib.decompress, streams):
            data, seconds = timed(deflated, plain, *way)
            (recipe, _), undone = timed(undo, Deflate(), data, len(plain))
            again, redone = timed(b"".join, Deflate().redo(recipe, [plain]))
            assert again == data
            size, recipes = size + len(data), recipes + len(recipe)
            zlibs, undoing, redoing = zlibs + seconds, undoing + undone, redoing + redone
        print(f"{name:>17} {recipes / size:8.3%} {(undoing + redoing) / zlibs:17.2f} × {redoing / zlibs:9.2f} ×")


if __name__ == "__main__":
    main()
