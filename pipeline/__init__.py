"""The commands as functions. Each is imported when it is first used, since some need Dask and others do not."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jirei.pipeline.archive.reader import open_archive
    from jirei.pipeline.benchmark.run import bench
    from jirei.pipeline.compression.compress import compress
    from jirei.pipeline.errors import FileError, JobError
    from jirei.pipeline.options import ClusterOptions
    from jirei.pipeline.sensing.receiver import recover
    from jirei.pipeline.sensing.sender import sense
    from jirei.pipeline.single import decode_file, encode_file
    from jirei.pipeline.statistics import stats
    from jirei.pipeline.training import train
    from jirei.pipeline.unpacking.restoration import restore
    from jirei.pipeline.unpacking.verification import verify

__all__ = [
    "ClusterOptions",
    "FileError",
    "JobError",
    "bench",
    "compress",
    "decode_file",
    "encode_file",
    "open_archive",
    "recover",
    "restore",
    "sense",
    "stats",
    "train",
    "verify",
]

_MODULES = {
    "ClusterOptions": "options",
    "FileError": "errors",
    "JobError": "errors",
    "bench": "benchmark.run",
    "compress": "compression.compress",
    "decode_file": "single",
    "encode_file": "single",
    "open_archive": "archive.reader",
    "recover": "sensing.receiver",
    "restore": "unpacking.restoration",
    "sense": "sensing.sender",
    "stats": "statistics",
    "train": "training",
    "verify": "unpacking.verification",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
