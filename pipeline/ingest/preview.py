"""`compress --dry-run`: what a run would do. It reads only files that look changed and have their old size."""

import logging
import time
from collections.abc import Collection, Mapping, Sequence
from functools import partial

from jirei.datasets import Entry
from jirei.pipeline.archive.history.catalogue import Range
from jirei.pipeline.events import Listener
from jirei.pipeline.ingest import pruning
from jirei.pipeline.ingest.incremental import is_outdated, require_free_name
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.ingest.safeguards import require_same_origin
from jirei.pipeline.ingest.summary import Compressed, result_of
from jirei.pipeline.planning.sources import has_same_content, record_of
from jirei.pipeline.planning.walk import Span, Walk
from jirei.pipeline.runtime.reports import Collector, Report
from jirei.pipeline.runtime.runner import Runner
from jirei.pipeline.runtime.tasks import Task

log = logging.getLogger("jirei")


def preview(job: Job, runner: Runner, only: Collection[str] | None, prune: bool, on_event: Listener) -> Compressed:
    """Each file that would be added, replaced, recoded or pruned is logged."""
    started, collector = time.monotonic(), Collector(runner, on_event, lambda note: log.info("would %s %s", *note))
    if prune:
        collector.run(
            Task(partial(_gone, job), [paths]) for paths in job.snapshot.catalogue.ranges(pruning.RANGE_RECORDS)
        )
        pruning.report_spared(collector)
    spans = (span for span in Walk(job.tree, job.store.url, collector.fail, only) if isinstance(span, Span))
    collector.run((Task(partial(_compare, job, prune, span.listed), span.paths) for span in spans), announce=True)
    return result_of(collector, time.monotonic() - started, {}, 0, collector.counts["replace"])


def _gone(job: Job, ranges: Sequence[Range]) -> Report:
    report = Report()
    for record in pruning.find_gone(job, False, ranges, report):
        report.notes += [("prune", record.path)] * (record.kind == "file")
    return report


def _compare(job: Job, prune: bool, listed: Mapping[str, Entry], paths: Sequence[str]) -> Report:
    report, catalogue, folders = Report(), job.snapshot.catalogue, set[str]()
    for path in paths:
        with report.blaming(path):
            seen, old = record_of(listed.get(path) or job.tree.entry(path)), catalogue.get(path)
            report.count("found", seen.size, seen.kind == "file")
            if not prune:
                require_free_name(catalogue, seen, old, folders)
            if seen.kind != "file":
                continue
            action = "add"
            if old and old.kind == "file":
                action = "recode" if has_same_content(job.tree, old, seen) else "replace"
                if action == "recode" and not is_outdated(job, old):
                    report.count("skipped", seen.size)
                    continue
                require_same_origin(job, old, seen)
            report.count("files", seen.size)
            report.counts[action] += 1
            report.notes.append((action, path))
    return report
