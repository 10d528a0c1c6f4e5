"""The flags that several commands share."""

import argparse
from dataclasses import fields

from jirei.codec import PROFILES, JireiError, Prior, ReferenceOptions, Settings, register_prior
from jirei.codec.container.tiling import DEFAULT_GOP, DEFAULT_TILE
from jirei.pipeline.errors import JobError
from jirei.pipeline.runtime.options import BATCH_SYSTEMS, ClusterOptions

REFERENCE_FLAGS = {
    "window": (int, "S", "how far the search for examples reaches, in pixels"),
    "examples": (int, "M", "how many examples are kept"),
    "distance_weight": (float, "LAMBDA", "the weight of an example's distance in its cost"),
    "penalty": (float, "LAMBDA", "the penalty on a region's parameters"),
    "region": (int, "N", "the side of a region"),
}


def positive(text: str) -> int:
    """An argument type: a whole number from 1 up."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def add_cluster_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("cluster", "With none of these, a local cluster runs on the cores it may use.")
    where = group.add_mutually_exclusive_group()
    where.add_argument("--workers", type=positive, metavar="N", help="the number of local worker processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="an existing Dask scheduler, or its scheduler file")
    where.add_argument("--cluster", choices=BATCH_SYSTEMS, help="get workers through dask-jobqueue")
    group.add_argument("--jobs", type=positive, metavar="N", help="how many jobs --cluster keeps going (default: 1)")
    group.add_argument("--memory", metavar="SIZE", help="the most that a local cluster may use, such as 16GB")
    group.add_argument("--dashboard", type=positive, metavar="PORT", help="serve Dask's dashboard on 127.0.0.1")
    group.add_argument(
        "--wait",
        type=float,
        metavar="SECONDS",
        help="give up after this long with no worker, or no answer from the scheduler, a batch command or a mount "
        "(default: 600; a day for a job in the queue)",
    )


def cluster_options(args: argparse.Namespace) -> ClusterOptions:
    return ClusterOptions(**{field.name: getattr(args, field.name) for field in fields(ClusterOptions)})


def add_source_flags(parser: argparse.ArgumentParser) -> None:
    """--into and --exclude."""
    parser.add_argument("--into", metavar="PREFIX", help="the folder of the archive that the source goes under")
    parser.add_argument(
        "--exclude",
        action="append",
        default=[],
        metavar="GLOB",
        help="leave out the files and folders that match, at any depth; may be repeated",
    )


def add_thread_flag(parser: argparse.ArgumentParser) -> None:
    """--workers, for a command that needs no cluster."""
    parser.add_argument("--workers", type=positive, metavar="N", help="threads (default: the cores it may use)")


def add_coding_flags(parser: argparse.ArgumentParser) -> None:
    """--profile, --prior, --tile, --gop and the options of the reference profile."""
    group = parser.add_argument_group("coding")
    group.add_argument("--profile", choices=PROFILES, help="speed against size (default: default, or the prior's own)")
    group.add_argument("--prior", metavar="FILE", help="a prior made by `jirei train`")
    group.add_argument(
        "--tile", type=positive, default=DEFAULT_TILE, metavar="N", help="a tile's longest side (default: %(default)s)"
    )
    group.add_argument(
        "--gop", type=positive, default=DEFAULT_GOP, metavar="N", help="frames in a tile (default: %(default)s)"
    )
    reference = parser.add_argument_group("options of the reference profile")
    for name, (kind, metavar, meaning) in REFERENCE_FLAGS.items():
        default = getattr(ReferenceOptions(), name)
        reference.add_argument(_flag(name), type=kind, metavar=metavar, help=f"{meaning} (default: {default})")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def load_prior(path: str | None) -> Prior | None:
    """The prior that --prior names, registered for decoding."""
    if path is None:
        return None
    try:
        prior = Prior.load(path)
    except (OSError, JireiError) as error:
        raise JobError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
    register_prior(prior)
    return prior


def coding_settings(args: argparse.Namespace) -> Settings:
    prior = load_prior(args.prior)
    profile = args.profile or (prior.profile if prior else "default")
    chosen = {name: value for name in REFERENCE_FLAGS if (value := getattr(args, name)) is not None}
    if chosen and profile != "reference":
        raise JobError(f"{_flag(min(chosen))} is an option of the reference profile: add --profile reference")
    return Settings(profile, prior=prior, reference=ReferenceOptions(**chosen))
