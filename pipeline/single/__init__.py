"""One file as one `.jri` bitstream. Nothing here imports Dask or zarr, which take longer than coding an image."""

from jirei.pipeline.single.decoding import decode_file
from jirei.pipeline.single.encoding import EncodedFile, encode_file

__all__ = ["EncodedFile", "decode_file", "encode_file"]
