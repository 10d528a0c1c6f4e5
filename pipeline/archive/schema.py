"""The keys of all the JSON that an archive stores. They are the format, whatever the classes call their fields.

Each list is in the order of its class's fields, and may only grow at its end.
"""

# Of a `Record`, with the value that stands for a column which is left out.
RECORD: dict[str, object] = {"path": None, "kind": "file", "size": 0, "mtime_ns": None, "mode": None, "stamp": 0}
RECORD |= {"digest": "", "target": "", "format": "", "same_bytes": True, "reason": "", "fault": "", "profile": ""}
RECORD |= {"prior": "", "arrays": (), "slot": 0, "recipe": "", "piece": None, "view": None, "members": (), "origin": 0}

HEAD = ("generation", "pages", "orphans")
PAGE = ("name", "first", "last", "lengths", "packs")

RUN_TOTALS: tuple[str, ...] = ("files", "unchanged", "repaired", "pruned", "resumed_shards", "samples", "source_bytes")
RUN_TOTALS += ("stored_bytes", "tasks", "cpu_seconds", "seconds", "kept", "failures")
FAILURE = ("path", "cause")
