"""Print the figures of docs/reference/baselines.md.

Arguments are 8-bit grey or RGB images for the comparison with libjpeg.
"""

import sys

import numpy as np
from PIL import Image
from support.classics import against_libjpeg, efficiency, loop_rate, patterns, photograph, stt_loss

from jirei.codec.baselines.lossless.sources import BINARY_CODERS
from jirei.codec.baselines.lossless.stt import OFFSETS
from jirei.codec.baselines.lossy import bases
from jirei.codec.baselines.lossy.transform import FIXED_BASES

PROBABILITIES = (0.5, 0.4, 0.25, 0.1, 0.02, 0.002)
SYMBOLS = 400_000


def main(paths):
    print("Efficiency at p =", *PROBABILITIES)
    for coder in BINARY_CODERS:
        print(f"  {coder.name:22}", *(f"{efficiency(coder, p, SYMBOLS):.3f}" for p in PROBABILITIES))

    print("The STT-coder's mean loss")
    for offsets in [(0,), (0, 24), (0, 16, 24), OFFSETS]:
        print(f"  offsets {offsets}: {stt_loss(offsets, SYMBOLS):.2%}")

    print("The costliest repeated pattern, from a fresh context")
    for name in ("qm", "mq"):
        for longest in (2, 8, 10):
            _, pattern = max((round(loop_rate(name, each), 2), each) for each in patterns(longest))
            rate = loop_rate(name, pattern, repeats=8000)
            print(f"  {name}, period up to {longest}: {pattern}, {rate:.4f} bits a symbol")

    print("Energy in the strongest 4 of 16 coefficients of a Markov source with the correlation 0.95")
    covariance = bases.markov_covariance(16, 0.95)
    for name, basis in [("klt", bases.klt(covariance)), *((name, make(16)) for name, make in FIXED_BASES.items())]:
        print(f"  {name}: {np.sort(np.diag(basis @ covariance @ basis.T))[-4:].sum() / 16:.3%}")

    images = [np.asarray(Image.open(path)) for path in paths] or [photograph(), photograph(colour=True)]
    cases = [(image, quality, cell) for image in images for quality in (10, 50, 90) for cell in ((1, 1), (2, 2))]
    sizes, gains = zip(*(against_libjpeg(*case) for case in cases), strict=True)
    print(f"Against libjpeg on {len(images)} images")
    print(f"  size {min(sizes) - 1:+.2%} to {max(sizes) - 1:+.2%}, PSNR {min(gains):+.3f} to {max(gains):+.3f} dB")


if __name__ == "__main__":
    main(sys.argv[1:])
