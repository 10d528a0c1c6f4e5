"""Quality, size, CPU time and memory of compressed sensing, on the centre 128 × 128 of each clip's luma, at GOP 8."""

import argparse
import functools
import io
import multiprocessing
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from support.scenes import centre_luma
from threadpoolctl import threadpool_limits

from jirei.codec.sensing.entropy import encode_levels
from jirei.codec.sensing.frames import Layout, forget_matrices, measure_frame, sense_frames
from jirei.codec.sensing.key_frames import analyse_key, recover_frame
from jirei.codec.sensing.options import DICTIONARY_METHODS, METHODS, Recovery, Sensing
from jirei.codec.sensing.stream import pack_frame, read_stream, write_stream
from jirei.pipeline.sensing.quality import score_frame

RATES = (0.1, 0.3, 0.5)
FINE = 0.05  # a step that costs nothing
INTERIOR = np.s_[8:-8, 8:-8]
CORRUPTION = 0.5  # the standard deviation of an error in a measurement, for samples that span 1

frames_of = functools.cache(centre_luma)


def layout_of(**sensing):
    return Layout(((128, 128),), 8, Sensing(**{"step": FINE, **sensing}))


@functools.cache
def key_of(path, index, learnt):
    return analyse_key(layout_of(), frames_of(path)[index], Recovery("sparse" if learnt else "examples"))


def non_key(path):
    return [index for index in range(len(frames_of(path)) - 1) if index % 8]


def recovered(path, index, layout, levels, options):
    """PSNR, SSIM, the interior's PSNR, and CPU seconds."""
    truth, before = frames_of(path)[index], index // 8 * 8
    ends = sorted((before, min(before + 8, len(frames_of(path)) - 1)), key=lambda end: abs(end - index))
    keys = [key_of(path, end, options.method in DICTIONARY_METHODS) for end in ends]
    start = time.process_time()
    planes = recover_frame(layout, levels, keys, options)
    seconds = time.process_time() - start
    score = score_frame(index, False, (truth[0], truth[0][INTERIOR]), (planes[0], planes[0][INTERIOR]), 255)
    return score.psnr[0], score.ssim[0], score.psnr[1], seconds


def mean_over(paths, layout, options, indices=None, alter=lambda levels: levels):
    """The mean over the clips of the mean over their non-key frames."""

    def one(path, index):
        return recovered(path, index, layout, (alter(measure_frame(layout, frames_of(path)[index])[0]),), options)

    return np.mean(
        [np.mean([one(path, index) for index in indices or non_key(path)], axis=0) for path in paths], axis=0
    )


def quality(paths):
    print("matrix   method     rate   PSNR   gain  interior gain    SSIM  CPU ms a frame")
    mean_over(paths[:1], layout_of(), Recovery("both", iterations=1), [1])  # loads the kernels
    for matrix, methods in (("fourier", METHODS[:-1]), ("dct", ["examples"])):
        for rate in RATES:
            layout = layout_of(matrix=matrix, rate=rate)
            rows = {method: mean_over(paths, layout, Recovery(method)) for method in ("zero-fill", *methods)}
            for method, (psnr, ssim, _, seconds) in rows.items():
                gain, _, interior, _ = rows[method] - rows["zero-fill"]
                print(
                    f"{matrix:9}{method:11}{rate:4}{psnr:7.2f}{gain:7.2f}{interior:15.2f}{ssim:8.4f}"
                    f"{1e3 * seconds:16.1f}"
                )


def through_a_stream(path, layout):
    """Bits per pixel in all, of key frames and of the others, and the PSNR of what the bytes decode to."""
    frames = frames_of(path)
    data = b"".join(write_stream(layout, (pack_frame(frame, "fast") for frame in sense_frames(layout, frames))))
    layout, records = read_stream(io.BytesIO(data).read)
    bits, psnr = {True: [], False: []}, []
    for index, record in enumerate(records):
        bits[record.key].append(8 * len(record.payload) / 128**2)
        if not record.key:
            psnr.append(recovered(path, index, layout, record.load(layout), Recovery())[0])
        elif not np.array_equal(record.load(layout), frames[index]):
            raise SystemExit("a key frame decoded to other samples")
    return 8 * len(data) / (len(frames) * 128**2), np.mean(bits[True]), np.mean(bits[False]), np.mean(psnr)


def bits(paths):
    print("Fourier, examples\nrate  step  bits a pixel  key frames  other frames   PSNR  the step costs (worst clip)")
    for rate, steps in ((0.1, [Sensing.step]), (0.3, [Sensing.step, 8]), (0.5, [Sensing.step])):
        best = np.array([mean_over([path], layout_of(rate=rate), Recovery())[0] for path in paths])
        for step in steps:
            rows = np.array([through_a_stream(path, layout_of(rate=rate, step=step)) for path in paths])
            (whole, keys, others, psnr), cost = rows.mean(axis=0), best - rows[:, 3]
            print(
                f"{rate:4}{step:6}{whole:14.3f}{keys:12.3f}{others:14.3f}{psnr:7.2f}"
                f"{cost.mean():16.2f} ({cost.max():.2f})"
            )


def step(paths):
    print("What the default step costs at rate 0.3, in dB")
    for method in METHODS:
        fine, default = (mean_over(paths, layout_of(step=q), Recovery(method), [1, 4, 6]) for q in (FINE, Sensing.step))
        print(f"{method:10}{fine[0] - default[0]:6.2f}")


def one_matrix(path, matrix, rate):
    """Run in a process of its own, so that the resident memory is this matrix's."""
    threadpool_limits(1)
    mean_over([path], layout_of(), Recovery("sparse", iterations=1), [1, 7])
    encode_levels(np.zeros(1, np.int64))
    forget_matrices()
    layout = layout_of(matrix=matrix, rate=rate, step=Sensing.step)
    tracemalloc.start()
    mean_over([path], layout, Recovery("sparse", iterations=1), [1])
    arrays = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    frames, start = frames_of(path) * 3, time.process_time()
    levels = [measure_frame(layout, planes)[0] for planes in frames]
    measuring = (time.process_time() - start) / len(frames)
    for each in levels:
        encode_levels(each)
    encoding = (time.process_time() - start) / len(frames)
    psnr, ssim, _, seconds = mean_over([path], layout, Recovery("sparse"), [1, 7])
    return 1e3 * measuring, 1e3 * encoding, seconds, arrays / 1e6, psutil.Process().memory_info().rss / 1e6, psnr, ssim


def matrices(paths):
    print(f"{paths[0].name}, the frames beside key frames in the first GOP, sparse recovery with the same dictionaries")
    print("rate matrix    measure ms  encode ms  decode s  arrays MB  process MB   PSNR    SSIM")
    for rate in RATES[1:]:
        rows = {}
        for matrix in ("random", "fourier"):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                rows[matrix] = np.array(pool.submit(one_matrix, paths[0], matrix, rate).result())
            print(
                f"{rate:4} {matrix:8}" + "{:12.3f}{:11.3f}{:10.2f}{:11.1f}{:12.0f}{:7.2f}{:8.4f}".format(*rows[matrix])
            )
        print(
            f"{rate:4} ratio   " + "{:12.0f}{:11.0f}{:10.0f}{:11.0f}{:12.1f}".format(*rows["random"] / rows["fourier"])
        )


def corruption(paths):
    layout = layout_of()
    print("PSNR of frames 2 and 4 at rate 0.3\ncorrupted  zero-fill  examples  sparse L2  sparse L1  both L2  both L1")
    choices = [Recovery("zero-fill"), Recovery("examples")]
    choices += [Recovery(method, coefficient_loss=loss) for method in ("sparse", "both") for loss in ("l2", "l1")]
    for share in (0, 0.01, 0.05):
        row = []
        for options in choices:

            def corrupt(levels, share=share, rng=np.random.default_rng(0)):  # noqa: B008  the same errors for each choice
                errors = rng.normal(0, CORRUPTION / layout.step, len(levels)) * (rng.random(len(levels)) < share)
                return levels + errors.astype(np.int64)

            row.append(mean_over(paths, layout, options, [2, 4], corrupt)[0])
        print(f"{share:9.0%}" + "{:11.2f}{:10.2f}{:11.2f}{:11.2f}{:9.2f}{:9.2f}".format(*row))


PARTS = {part.__name__: part for part in (quality, bits, step, matrices, corruption)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", type=Path, help="Y4M clips")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    args = parser.parse_args()
    threadpool_limits(1)
    for name in args.parts:
        PARTS[name](args.clips)
        print(flush=True)
