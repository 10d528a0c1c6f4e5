"""The commands as functions. Each is imported when it is first used, since some need Dask and others do not."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jirei.pipeline.archive.history.listing import ls as ls
    from jirei.pipeline.archive.history.listing import runs as runs
    from jirei.pipeline.archive.reading.reader import open_archive as open_archive
    from jirei.pipeline.archive.reading.zarr_view import open_store as open_store
    from jirei.pipeline.benchmark.run import bench as bench
    from jirei.pipeline.errors import FileError as FileError
    from jirei.pipeline.errors import JobError as JobError
    from jirei.pipeline.extract.restoration import restore as restore
    from jirei.pipeline.extract.verification import verify as verify
    from jirei.pipeline.ingest.compress import compress as compress
    from jirei.pipeline.runtime.options import ClusterOptions as ClusterOptions
    from jirei.pipeline.sensing.decoder import recover as recover
    from jirei.pipeline.sensing.encoder import sense as sense
    from jirei.pipeline.single import decode_file as decode_file
    from jirei.pipeline.single import encode_file as encode_file
    from jirei.pipeline.statistics.stats import stats as stats
    from jirei.pipeline.training import train as train
    from jirei.pipeline.upkeep.forgetting import forget as forget
    from jirei.pipeline.upkeep.repairing import repair as repair

_MODULES = {
    "ClusterOptions": "runtime.options",
    "FileError": "errors",
    "JobError": "errors",
    "bench": "benchmark.run",
    "compress": "ingest.compress",
    "decode_file": "single",
    "encode_file": "single",
    "forget": "upkeep.forgetting",
    "ls": "archive.history.listing",
    "open_archive": "archive.reading.reader",
    "open_store": "archive.reading.zarr_view",
    "recover": "sensing.decoder",
    "repair": "upkeep.repairing",
    "restore": "extract.restoration",
    "runs": "archive.history.listing",
    "sense": "sensing.encoder",
    "stats": "statistics.stats",
    "train": "training",
    "verify": "extract.verification",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
