"""What a worker must show before it is given work: the driver's jirei, and a way to the job's files."""

import hashlib
import os
import sysconfig
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from jirei.pipeline.errors import describe

PACKAGES = ("jirei.codec", "jirei.datasets", "jirei.pipeline")


@dataclass(frozen=True)
class Place:
    """A file or folder that exists, as an absolute path or a URL, and that workers must reach."""

    role: str  # what messages call it: "source", "archive"
    url: str
    writable: bool = False
    witness: str = ""  # a file in it, by relative path, that tells it from a node's own folder of the same name
    storage_options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def problem(self) -> str | None:
        """Why this process cannot use the place."""
        import fsspec  # slow to import, and only workers need it
        from fsspec.implementations.local import LocalFileSystem

        try:
            if "://" in self.url:
                filesystem, path = fsspec.url_to_fs(self.url, **self.storage_options)
                filesystem.invalidate_cache()
            else:
                filesystem, path = LocalFileSystem(), self.url
            filesystem.info(path)
            if self.witness and not filesystem.exists(f"{path}/{self.witness}"):
                return f"sees another folder than the driver's {self.role} at {self.url}"
        except FileNotFoundError:
            return f"cannot reach the {self.role} {self.url}: it does not exist there"
        except Exception as error:
            return f"cannot reach the {self.role} {self.url}: {describe(error)}"
        if isinstance(filesystem, LocalFileSystem) and not os.access(path, os.W_OK if self.writable else os.R_OK):
            return f"may not {'write to' if self.writable else 'read'} the {self.role} {self.url}"
        return None


@cache
def build() -> str:
    """The version and a digest of the code and weights, since two checkouts may share a version."""
    digest = hashlib.sha256()
    for package in PACKAGES:
        folder = Path(str(resources.files(package)))
        for path in sorted([*folder.rglob("*.py"), *folder.rglob("weights/*")]):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"jirei {metadata.version('jirei')} ({digest.hexdigest()[:8]}) on Python {sysconfig.get_python_version()}"


@dataclass(frozen=True)
class Requirements:
    places: tuple[Place, ...]
    deadline: float  # seconds for which a task may stand still
    build: str = field(default_factory=lambda: build())
    token: str = field(default_factory=lambda: uuid.uuid4().hex)  # so that each worker process checks once

    def problems(self) -> list[str]:
        """Why this process cannot do the job."""
        if build() != self.build:
            return [f"has {build()}, but the driver has {self.build}"]
        return [problem for place in self.places if (problem := place.problem())]
