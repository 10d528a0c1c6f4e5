"""PNG of every kind, read and written a band of rows at a time.

The samples are the file's own: palette indices stay indices, and 1, 2 or 4 bits are not scaled. The recipe is one
byte for the depth, colour type and interlacing, the recipe of the picture (`image_data`), and then the other chunks in
order, without their checksums.
"""

from jirei.datasets.formats.png.reader import PngSource as open_source
from jirei.datasets.formats.png.writer import rebuild

__all__ = ["open_source", "rebuild"]
