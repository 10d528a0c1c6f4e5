"""Every baseline, by family."""

from jirei.codec.baselines import jpeg_ls
from jirei.codec.baselines.baseline import Lossless, Lossy
from jirei.codec.baselines.clip_libraries import LibraryClip
from jirei.codec.baselines.ffmpeg import X265_ONE_THREAD, VideoCodec
from jirei.codec.baselines.jpeg import Jpeg
from jirei.codec.baselines.lossless.binary import ARITHMETIC, BLOCK_MELCODE, ENGINES
from jirei.codec.baselines.lossless.elias import ELIAS
from jirei.codec.baselines.lossless.golomb import Golomb
from jirei.codec.baselines.lossless.huffman import HUFFMAN
from jirei.codec.baselines.lossless.ls_binary import ContextCoded
from jirei.codec.baselines.lossless.planes import BitPlanes, Raster
from jirei.codec.baselines.lossless.runs import RunLength
from jirei.codec.baselines.lossless.template import FOUR_PIXELS, JBIG_THREE_LINES, Template
from jirei.codec.baselines.lossy.motion import InterFrame
from jirei.codec.baselines.lossy.predictive import DeltaModulation, Dpcm, Pcm
from jirei.codec.baselines.lossy.subband import Subband
from jirei.codec.baselines.lossy.transform import BASES, SceneAdaptive, Zonal
from jirei.codec.baselines.lossy.vq import VectorQuantiser
from jirei.codec.baselines.still_libraries import Fax, FaxTiff, Jbig, Jbigkit, Jpeg2000
from jirei.codec.contender import CLIP_AXES, Contender

STEPS = (80, 48, 24, 12, 6, 3)  # of a uniform quantiser, in levels of 255
ERRORS = (16, 10, 6, 3.5, 2, 1)  # the RMS error that bits are allocated for


def _lossless() -> list[Contender]:
    errors, planes = "the median edge predictor's errors", "Gray-coded bit planes"
    four_pixels, ten_pixels = Template(BLOCK_MELCODE, FOUR_PIXELS), Template(ENGINES["qm"], JBIG_THREE_LINES)
    return [
        Lossless("huffman", "prefix", f"a Huffman code for {errors}", Raster(HUFFMAN)),
        Lossless("run-length", "prefix", "runs of equal samples, Huffman-coded", Raster(RunLength(), predicting=False)),
        Lossless("golomb", "prefix", f"a Golomb code for {errors}", Raster(Golomb())),
        Lossless("block-melcode", "prefix", f"16 Markov states on {planes}", BitPlanes(four_pixels)),
        Lossless("elias", "arithmetic", f"adaptive multi-symbol coding of {errors}", Raster(ELIAS)),
        *(
            Lossless(f"ls-{each.name}", "arithmetic", f"JPEG-LS's contexts; {each.settings}", ContextCoded(each))
            for each in ARITHMETIC
        ),
        jpeg_ls.JpegLs("loco", "context", "JPEG-LS part 1, a scan for each channel", jpeg_ls.Files()),
        Lossless("template", "context", f"JBIG's 10 pixels and the QM-coder on {planes}", BitPlanes(ten_pixels)),
    ]


def _predictive() -> list[Contender]:
    family, delta = "predictive", "one bit a step, 1 to 4 steps a sample"
    return [
        Lossy("pcm", family, "1 to 6 bits a sample", Pcm(), qualities=(1, 2, 3, 4, 5, 6), yiq=False),
        Lossy("delta", family, delta, DeltaModulation(), qualities=(1, 2, 3, 4), yiq=False),
        Lossy("dpcm", family, "Yule–Walker weights of 3 neighbours, Elias's coder", Dpcm(), qualities=STEPS),
        Lossy("adpcm", family, "DPCM with weights for each 32 × 32 block", Dpcm(32), qualities=STEPS),
    ]


def _transform() -> list[Contender]:
    family, allocated = "transform", "bits allocated by variance"
    return [
        *(Lossy(name, family, f"16 × 16 blocks, {allocated}", Zonal(name), qualities=ERRORS) for name in BASES),
        *(
            Lossy(f"{name}-full", family, f"full frame, {allocated}", Zonal(name, None), qualities=ERRORS)
            for name in BASES
        ),
        Lossy(
            "chen-smith", family, f"DCT, {allocated} in 4 classes of block", Zonal("dct", classes=4), qualities=ERRORS
        ),
        Lossy("chen-pratt", family, "DCT, threshold, zigzag, runs and Huffman codes", SceneAdaptive(), qualities=STEPS),
    ]


def _other_lossy() -> list[Contender]:
    motion, still = "16 × 16 blocks moved up to 15 pixels, DCT of the residual", "DCT of the frame difference"
    return [
        Jpeg("jpeg-420", "baseline, chroma halved both ways, fitted Huffman codes", (2, 2)),
        Jpeg("jpeg-444", "baseline, full chroma, fitted Huffman codes", (1, 1)),
        Lossy("subband-dpcm", "subband", "9/7 filter bank, 4 levels, DPCM on the low band", Subband(), qualities=STEPS),
        Lossy("lbg", "vq", "4 × 4 vectors, up to 1,024 words", VectorQuantiser(), qualities=(20, 14, 10, 7, 4)),
        Lossy("motion-dct", "video", motion, InterFrame(reach=15), qualities=STEPS, axes=CLIP_AXES),
        Lossy("difference-dct", "video", still, InterFrame(reach=0), qualities=STEPS, axes=CLIP_AXES),
    ]


def _libraries() -> list[Contender]:
    family, planes, x264 = "libraries", "on Gray-coded bit planes", "x264, preset medium, tuned for PSNR"
    cabac, cavlc = (VideoCodec("libx264", "h264", {"x264-params": f"cabac={on}"}) for on in (1, 0))
    x265 = VideoCodec("libx265", "hevc", {"x265-params": X265_ONE_THREAD})
    return [
        Jpeg2000("jpeg-2000-lossy", family, "OpenJPEG, 9/7 wavelet and EBCOT"),
        Fax("fax-mh", family, f"libtiff's Group 3, one-dimensional, {planes}", BitPlanes(FaxTiff("group3"))),
        Fax("fax-mr", family, f"libtiff's Group 3, two-dimensional, {planes}", BitPlanes(FaxTiff("group3", True))),
        Fax("fax-mmr", family, f"libtiff's Group 4 {planes}", BitPlanes(FaxTiff("group4"))),
        Jbig("jbig", family, f"jbigkit, sequential, {planes}", BitPlanes(Jbigkit())),
        LibraryClip("h264-cabac", family, f"{x264}, CABAC", cabac),
        LibraryClip("h264-cavlc", family, f"{x264}, CAVLC", cavlc),
        LibraryClip("h264-cabac-lossless", family, f"{x264}, QP 0, CABAC", cabac, qualities=()),
        LibraryClip("h264-cavlc-lossless", family, f"{x264}, QP 0, CAVLC", cavlc, qualities=()),
        LibraryClip("h265", family, "x265, preset medium, tuned for PSNR", x265, spawns_threads=True),
    ]


def every_baseline() -> list[Contender]:
    return [*_lossless(), *_predictive(), *_transform(), *_other_lossy(), *_libraries()]
