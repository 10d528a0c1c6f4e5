"""Size and CPU time of the reference profile beside JPEG XL at effort 9. Every stream is decoded and compared."""

import argparse
import time
from pathlib import Path

import imagecodecs
import numpy as np

from jirei.codec import Settings, decode, encode
from jirei.codec.reference.planes import warm_up


def measure(image, encoder, decoder):
    """Bits, and microseconds to encode and to decode, for each sample."""
    start = time.process_time()
    data = encoder(image)
    middle = time.process_time()
    decoded = decoder(data)
    end = time.process_time()
    if not np.array_equal(decoded, image):
        raise SystemExit("a stream decoded to other samples")
    return np.array([8 * len(data), 1e6 * (middle - start), 1e6 * (end - middle)]) / image.size


def reference(image, *without):
    return measure(image, lambda array: encode(array, Settings("reference", without=frozenset(without))), decode)


def jpeg_xl(image):
    return measure(
        image,
        lambda array: imagecodecs.jpegxl_encode(array, lossless=True, effort=9, numthreads=1),
        lambda data: imagecodecs.jpegxl_decode(data, numthreads=1),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path, nargs="+")
    args = parser.parse_args()

    warm_up()
    print("| Image | Bits | No search | No fit | JPEG XL | Encoding time | Decoding time | Encoding µs |")
    print("|---" * 8 + "|")
    for path in args.images:
        image = imagecodecs.imread(path)
        peer, ours = jpeg_xl(image), reference(image)
        sizes = ours[0], reference(image, "examples")[0], reference(image, "regions")[0], peer[0]
        times = ours[1] / peer[1], ours[2] / peer[1], ours[1]
        cells = [path.stem, *(f"{bits:.3f}" for bits in sizes), *(f"{each:.1f}" for each in times)]
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
