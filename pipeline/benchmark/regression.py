"""Comparing jirei's sizes with those of an earlier run's results.json."""

import json
import os
from dataclasses import dataclass

from jirei.pipeline.benchmark.results import Results
from jirei.pipeline.errors import JobError
from jirei.pipeline.terminal import counted

FILE_TOLERANCE = 0.01  # one file may grow by this much, so long as the mean does not grow at all


@dataclass(frozen=True)
class Baseline:
    name: str
    sizes: dict[tuple[str, int], dict[str, int]]  # by a file's path and checksum, then by codec

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Baseline":
        try:
            with open(path, encoding="utf-8") as stream:
                files = json.load(stream)["files"]
            sizes = {
                (file["path"], file["checksum"]): {
                    each["codec"]: int(each["bytes"]) for each in file["measurements"] if each["status"] == "ok"
                }
                for file in files
            }
        except OSError as error:
            raise JobError(f"{path}: {error.strerror}") from error
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            raise JobError(f"{path}: this is not a results.json written by `jirei bench`") from error
        return cls(os.fspath(path), sizes)

    def regressions(self, results: Results) -> list[str]:
        """What got worse, on the files whose samples are the same in both runs. Having none to compare counts."""
        found, compared = [], False
        for codec in (codec.name for codec in results.codecs if codec.family == "jirei"):
            before = now = 0.0
            shared = 0
            for file in results.files:
                if (old := self.sizes.get((file.path, file.checksum), {}).get(codec)) is None:
                    continue
                compared = True
                if codec not in file.exact:
                    found.append(f"{codec} no longer codes {file.path}")
                    continue
                new = file.exact[codec].bytes
                before, now, shared = before + 8 * old / file.samples, now + 8 * new / file.samples, shared + 1
                if new > old * (1 + FILE_TOLERANCE):
                    found.append(f"{codec} on {file.path}: {old:,} bytes became {new:,}")
            if now > before:
                change = f"{before / shared:.5f} bits per sample became {now / shared:.5f}"
                found.insert(0, f"{codec} on {counted(shared, 'file')}: {change}")
        return found if compared else [f"{self.name} shares no file and profile with this run, so nothing was checked"]
