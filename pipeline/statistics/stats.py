"""`stats`: sum up an archive, as figures, a CSV file and a report."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jirei.pipeline.archive.reading.reader import open_archive
from jirei.pipeline.files import PathLike
from jirei.pipeline.report.output import write_csv
from jirei.pipeline.report.page import require_libraries, write_page
from jirei.pipeline.runtime.preflight import Place
from jirei.pipeline.runtime.runner import open_runner
from jirei.pipeline.runtime.tasks import Inline
from jirei.pipeline.statistics.totals import Statistics, bits_per_sample, summarise

if TYPE_CHECKING:
    from distributed import Client

    from jirei.pipeline.runtime.options import ClusterOptions

CSV_COLUMNS = ("path", "format", "dtype", "storage", "samples", "source_bytes", "stored_bytes", "cpu_seconds", "reason")


def stats(
    archive: PathLike,
    *,
    csv: PathLike | None = None,
    html: PathLike | None = None,
    client: "Client | None" = None,
    cluster: "ClusterOptions | None" = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Statistics:
    """Sum up an archive, and write a row for each file to `csv` and a report to `html`.

    No pixels are decoded but for the report's few thumbnails: on the client or cluster if there is one, else here.
    """
    if html is not None:
        require_libraries()
    with open_runner(cluster, client) as runner:
        opened = open_archive(archive, storage_options=storage_options)
        files = sorted(opened.files(), key=lambda file: file.path)
        found = summarise(files, opened.stored_bytes())
        if csv is not None:
            rows = ([*(getattr(file, column) for column in CSV_COLUMNS), bits_per_sample(file)] for file in files)
            write_csv(csv, [*CSV_COLUMNS, "bits_per_sample"], rows)
        if html is not None:
            from jirei.pipeline.report.gallery import gallery
            from jirei.pipeline.statistics.page import archive_page

            name = os.fspath(archive)
            location = name if "://" in name else os.path.abspath(name)
            if client is None and cluster is None:
                runner.backend = Inline()
            runner.require(Place("archive", location, storage_options=storage_options or {}))
            pictures = gallery(location, files, runner, storage_options=storage_options)
            write_page(archive_page(os.path.basename(location.rstrip("/")), found, files, pictures), html)
    return found
