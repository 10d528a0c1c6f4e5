"""`stats`: sum up an archive, as figures, a CSV file and a report."""

import contextlib
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jirei.pipeline.archive.reader import open_archive
from jirei.pipeline.report.output import write_csv
from jirei.pipeline.report.page import require_libraries, write_page
from jirei.pipeline.statistics.totals import Statistics, bits_per_sample, summarise

if TYPE_CHECKING:
    from jirei.pipeline.runtime.cluster import Client, ClusterOptions

CSV_COLUMNS = ("path", "format", "dtype", "storage", "samples", "source_bytes", "stored_bytes", "cpu_seconds", "reason")

Location = str | os.PathLike[str]


def stats(
    archive: Location,
    *,
    csv: Location | None = None,
    html: Location | None = None,
    client: "Client | None" = None,
    cluster: "ClusterOptions | None" = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Statistics:
    """Sum up an archive, and write a row for each file to `csv` and a report to `html`.

    No pixels are decoded but for the report's few thumbnails: on the client or cluster if there is one, else here.
    """
    if html is not None:
        require_libraries()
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
        with contextlib.ExitStack() as stack:
            workers = None
            if client or cluster:
                from jirei.pipeline.runtime.cluster import connect

                workers = stack.enter_context(connect(cluster, client))
            pictures = gallery(location, files, workers, storage_options=storage_options)
        write_page(archive_page(os.path.basename(location.rstrip("/")), found, files, pictures), html)
    return found
