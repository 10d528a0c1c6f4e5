"""Dictionary learning and sparse recovery beside sporco: CPU time and PSNR, in float32 on one thread.

Both get the same high band, starting filters, weights and measurements: the centre 128 × 128 of each clip's luma, its
first frame as the key, and its fourth measured by the Fourier matrix at rate 0.3. A dictionary is judged by the PSNR
of jirei's recovery with it. Planning FFTs and loading kernels are left out of the times.
"""

import argparse
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import sporco.fft
from sporco.admm import cbpdn as admm
from sporco.dictlrn.cbpdndl import ConvBPDNDictLearn
from sporco.pgm import cbpdn as pgm
from support.scenes import centre_luma
from threadpoolctl import threadpool_limits

from jirei.codec.sensing.coefficients import fit_l2
from jirei.codec.sensing.convolution import Convolution
from jirei.codec.sensing.dictionary import WEIGHTS, learn_dictionary, random_filters
from jirei.codec.sensing.frames import Layout
from jirei.codec.sensing.options import Sensing
from jirei.codec.sensing.recovery import SPARSITY
from jirei.codec.sensing.smoothing import low_band, smooth_inverse
from jirei.pipeline.sensing.quality import score_frame

LAYOUT = Layout(((128, 128),), 8, Sensing())
MATRIX = LAYOUT.matrix(0)
LEAN = {"Verbose": False, "FastSolve": True, "RelStopTol": 0}


def our_learning(loss, high, iterations):
    return learn_dictionary(high, random_filters(), loss, iterations)


def their_learning(method, high, iterations):
    filters = {"pgm": {"L": 50.0}, "cns": {"rho": 1.0, "AutoRho": {"Enabled": False}}}[method]
    settings = {"MaxMainIter": iterations, "CBPDN": {"rho": 1.0, "AutoRho": {"Enabled": False}}, "CCMOD": filters}
    options = ConvBPDNDictLearn.Options(settings, dmethod=method)
    learner = ConvBPDNDictLearn(
        np.moveaxis(random_filters(), 0, 2), high, WEIGHTS["l2"][0], options, dmethod=method, dimK=0
    )
    return np.moveaxis(learner.solve().squeeze(), 2, 0)


def our_coding(filters, measurements, iterations):
    dictionary = Convolution(filters, MATRIX.size)
    return dictionary.synthesise(fit_l2(MATRIX, dictionary, measurements, SPARSITY, iterations))


def their_coding(method, filters, measurements, iterations):
    """sporco has no Φ, but with ΦᵀΦ applied to the filters and to the signal its problem is the same."""
    whole = np.pad(filters, [(0, 0), *((0, side - filters.shape[1]) for side in MATRIX.size)])
    masked = np.stack([MATRIX.adjoint(MATRIX.measure(each)) for each in whole], axis=2)
    if method == "fista":
        kind, settings = pgm.ConvBPDN, {"L": float((np.abs(np.fft.rfft2(masked, axes=(0, 1))) ** 2).sum(axis=2).max())}
    else:
        kind, settings = admm.ConvBPDN, {"rho": ADMM_PENALTY, "AutoRho": {"Enabled": False}}
    options = kind.Options({**LEAN, **settings, "MaxMainIter": iterations})
    maps = np.moveaxis(kind(masked, MATRIX.adjoint(measurements), SPARSITY, options, dimK=0).solve().squeeze(), 2, 0)
    return np.fft.irfft2((np.fft.rfft2(maps) * np.fft.rfft2(whole)).sum(axis=0)).astype(np.float32)


def timed(function, *arguments):
    function(*arguments[:-1], 1)
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def compare(path, results):
    frames = centre_luma(path)
    key, measurements = LAYOUT.to_unit(frames[0][0]), MATRIX.measure(LAYOUT.to_unit(frames[3][0]))
    high, low = key - low_band(key), smooth_inverse(MATRIX, measurements)
    rest = measurements - MATRIX.measure(low)

    def psnr(detail):
        plane = low + detail + MATRIX.adjoint(rest - MATRIX.measure(detail))
        return score_frame(3, False, frames[3], (LAYOUT.to_samples(plane),), 255).psnr[0]

    for name, learn in LEARNERS.items():
        filters, seconds = timed(learn, high, 150)
        results[f"learning, {name}", 150].append((seconds, psnr(our_coding(filters, rest, 60))))
    filters = our_learning("l1", high, 150)
    for name, (code, ladder) in CODERS.items():
        for iterations in ladder:
            detail, seconds = timed(code, filters, rest, iterations)
            results[f"recovery, {name}", iterations].append((seconds, psnr(detail)))


ADMM_PENALTY = 1.0
LEARNERS = {
    "jirei L1": partial(our_learning, "l1"),
    "jirei L2": partial(our_learning, "l2"),
    "sporco L2, filters by FISTA": partial(their_learning, "pgm"),
    "sporco L2, filters by ADMM": partial(their_learning, "cns"),
}
CODERS = {
    "jirei FISTA": (our_coding, (25, 60)),
    "sporco FISTA": (partial(their_coding, "fista"), (100, 200)),
    "sporco ADMM": (partial(their_coding, "admm"), (15, 25, 50)),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", type=Path, help="Y4M clips")
    threadpool_limits(1)
    sporco.fft.pyfftw_threads = 1
    results = defaultdict(list)
    for clip in parser.parse_args().clips:
        compare(clip, results)
    print(f"sporco {sporco.__version__:33}iterations  CPU s   PSNR")
    for (name, iterations), rows in results.items():
        print(f"{name:40}{iterations:10}" + "{:7.2f}{:7.2f}".format(*np.mean(rows, axis=0)))
