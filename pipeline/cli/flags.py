"""The flags that several commands share."""

import argparse
from dataclasses import fields

from jirei.codec import PROFILES, JireiError, Prior, ReferenceOptions, Settings, register_prior
from jirei.codec.container.tiling import DEFAULT_GOP, DEFAULT_TILE
from jirei.pipeline.errors import JobError
from jirei.pipeline.runtime.options import BATCH_SYSTEMS, ClusterOptions

REFERENCE_FLAGS = {
    "window": (int, "S", "how far the search for examples reaches, in pixels"),
    "examples": (int, "M", "how many examples are kept for each sample"),
    "distance_weight": (float, "LAMBDA", "what each pixel of distance adds to an example's cost"),
    "penalty": (float, "LAMBDA", "how strongly a region's parameters are pulled towards the defaults"),
    "region": (int, "N", "the side of a region, in pixels"),
}


def positive(text: str) -> int:
    """An argument type: a whole number from 1 up."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def add_cluster_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("cluster", "With none of these, the work runs on this machine's usable cores.")
    where = group.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=positive, metavar="N", help="how many worker processes to start on this machine"
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="use a running Dask scheduler: its address, or its scheduler file"
    )
    where.add_argument("--cluster", choices=BATCH_SYSTEMS, help="start workers as batch jobs, through dask-jobqueue")
    group.add_argument(
        "--jobs", type=positive, metavar="N", help="how many batch jobs --cluster keeps running (default: 1)"
    )
    group.add_argument("--memory", metavar="SIZE", help="the most memory to use on this machine, in all, such as 16GB")
    group.add_argument(
        "--dashboard", type=positive, metavar="PORT", help="serve Dask's dashboard on this port of 127.0.0.1"
    )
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
    parser.add_argument(
        "--into", metavar="PREFIX", help="the folder inside the archive that holds the source (default: the top)"
    )
    parser.add_argument(
        "--exclude",
        action="append",
        default=[],
        metavar="GLOB",
        help="leave out the files and folders that match, at any depth; may be repeated",
    )


def add_thread_flag(parser: argparse.ArgumentParser) -> None:
    """--workers, for a command that needs no cluster."""
    parser.add_argument(
        "--workers", type=positive, metavar="N", help="how many threads to use (default: one for each usable core)"
    )


def add_coding_flags(parser: argparse.ArgumentParser) -> None:
    """--profile, --prior, --tile, --gop and the options of the reference profile."""
    group = parser.add_argument_group("coding")
    group.add_argument(
        "--profile",
        choices=PROFILES,
        help="trades speed for size: swift is the fastest, max the smallest, and reference reproduces the paper "
        "(default: default, or the profile of --prior)",
    )
    group.add_argument(
        "--prior", metavar="FILE", help="starting weights made by `jirei train` (default: the shipped ones)"
    )
    group.add_argument(
        "--tile",
        type=positive,
        default=DEFAULT_TILE,
        metavar="N",
        help="the longest side of a tile, in pixels; smaller tiles are quicker to read in part, but compress less well "
        "(default: %(default)s)",
    )
    group.add_argument(
        "--gop",
        type=positive,
        default=DEFAULT_GOP,
        metavar="N",
        help="how many frames of a clip or stack go in one tile (default: %(default)s)",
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
