"""Sources and measures for the checks of the classic coders."""

import io
import itertools
from dataclasses import replace

import numpy as np
from PIL import Image
from skimage import data

from jirei.codec.baselines import jpeg
from jirei.codec.baselines.lossless.binary import ENGINES, decisions, fresh_contexts
from jirei.codec.baselines.lossless.sources import BinaryCoder

STT_PROBABILITIES = (0.45, 0.4, 0.33, 0.25, 0.18, 0.1, 0.05)


def photograph(colour=False):
    """A corner of one of scikit-image's bundled photographs, with sides that no block size divides."""
    return np.ascontiguousarray(data.astronaut()[30:181, 130:333] if colour else data.camera()[70:221, 150:353])


def psnr(first, second):
    return 10 * np.log10(255**2 / np.mean((first - second.astype(float)) ** 2))


def binary_entropy(p):
    return -p * np.log2(p) - (1 - p) * np.log2(1 - p)


def efficiency(coder, p, count=100_000):
    """Entropy over length, for a memoryless source that was coded and decoded."""
    symbols = (np.random.default_rng(0).random(count) < p).astype(np.uint8)
    coded = coder.encode(symbols, p)
    assert np.array_equal(coder.decode(coded, count, p), symbols)
    return count * binary_entropy(symbols.mean()) / (8 * len(coded))


def stt_loss(offsets, count=100_000):
    coder = BinaryCoder(replace(ENGINES["stt"], offsets=offsets), static=True)
    return 1 - np.mean([efficiency(coder, p, count) for p in STT_PROBABILITIES])


def loop_rate(name, pattern, state=0, repeats=400):
    """Bits a symbol once a repeated pattern has settled into its loop, without the QM-coder's escape bytes."""
    engine, context = replace(ENGINES[name], escaping=False), fresh_contexts(1)
    context["state"] = state
    bits = [np.tile([int(bit) for bit in pattern], times * repeats) for times in (1, 2)]
    short, long = (len(engine.encode(decisions(each), context, each.size)) for each in bits)
    return 8 * (long - short) / bits[0].size


def patterns(longest):
    for length in range(2, longest + 1):
        yield from ("".join(bits) for bits in itertools.product("01", repeat=length))


def against_libjpeg(image, quality, cell):
    """Our size over libjpeg's, and our PSNR less its, with the same steps and fitted Huffman codes on both sides."""
    ours, theirs = jpeg.encode(image, quality, cell), io.BytesIO()
    options = {"subsampling": {(1, 1): 0, (1, 2): 1, (2, 2): 2}[cell]} if image.ndim == 3 else {}
    Image.fromarray(image).save(theirs, "jpeg", quality=quality, optimize=True, **options)
    opened, reference = Image.open(io.BytesIO(ours)), Image.open(theirs)
    assert opened.quantization == reference.quantization
    return len(ours) / len(theirs.getvalue()), psnr(image, np.asarray(opened)) - psnr(image, np.asarray(reference))
