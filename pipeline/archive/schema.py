"""The keys of all the JSON that an archive stores. They are the format, whatever the classes call their fields.

Each list is in the order of its class's fields, and may only grow at its end.
"""

FORMAT = 2

# Of a `Record`, with the value that stands for a column which is left out.
RECORD: dict[str, object] = {"path": None, "kind": "file", "size": 0, "mtime_ns": None, "mode": None, "stamp": 0}
RECORD |= {"digest": "", "target": "", "format": "", "same_bytes": True, "reason": "", "fault": "", "profile": ""}
RECORD |= {"prior": "", "arrays": (), "slot": 0, "recipe": "", "piece": None, "view": None, "members": (), "origin": 0}
RECORD |= {"run": 1, "metadata": 1, "attributes": None, "is_image": None}

HEAD = ("generation", "pages", "entry", "run", "lost")
PAGE = ("name", "first", "last", "lengths")
LOG_ENTRY = ("number", "event", "run", "epoch", "sweeping", "manifests", "parity", "dropped", "summaries", "lost")
PARITY_GROUP = ("percent", "block", "stripes", "data_rows", "parity_rows", "members")

RUN_TOTALS: tuple[str, ...] = ("files", "unchanged", "repaired", "pruned", "resumed_shards", "samples", "source_bytes")
RUN_TOTALS += ("stored_bytes", "tasks", "cpu_seconds", "seconds", "kept", "failures", "run", "replaced", "duplicates")
FAILURE = ("path", "cause")
# What the log leaves out of a run's summary.
EMPTY_RUN: dict[str, object] = {**dict.fromkeys(RUN_TOTALS, 0), "kept": {}, "failures": [], "failed": 0}
