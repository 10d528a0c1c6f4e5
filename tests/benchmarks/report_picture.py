"""The README's picture: the top of a report, as Chromium draws it.

python tests/benchmarks/report_picture.py build/bench/report.html docs/report.png
"""

import sys
import tempfile
from pathlib import Path

from PIL import Image
from support.browser import chromium

if __name__ == "__main__":
    page, picture = map(Path, sys.argv[1:])
    with tempfile.TemporaryDirectory() as folder:
        shot = Path(folder, "shot.png")
        chromium(page, Path(folder), "--window-size=1000,1003", "--hide-scrollbars", f"--screenshot={shot}")
        Image.open(shot).convert("RGB").quantize(128, dither=Image.Dither.NONE).save(picture, optimize=True)
