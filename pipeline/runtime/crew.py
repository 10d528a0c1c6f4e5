"""A job's cluster, started only once it is needed: a run with nothing to do never imports Dask."""

import contextlib
from typing import TYPE_CHECKING, Any, Self

from jirei.pipeline.runtime import spawning
from jirei.pipeline.runtime.options import ClusterOptions
from jirei.pipeline.runtime.preflight import Place

if TYPE_CHECKING:
    from jirei.pipeline.runtime.cluster import Client, Workers


class Crew:
    def __init__(self, options: ClusterOptions | None, client: "Client | None", *places: Place) -> None:
        self._options, self._client, self._places = options, client, places
        self._stack = contextlib.ExitStack()
        self._workers: Workers | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    @property
    def started(self) -> bool:
        return self._workers is not None

    @property
    def workers(self) -> "Workers":
        if self._workers is None:
            options = self._options or ClusterOptions()
            if not (self._client or options.scheduler or options.cluster):
                spawning.prepare()  # so that its imports and the next line's go side by side
            from jirei.pipeline.runtime.cluster import connect

            workers = self._stack.enter_context(connect(self._options, self._client))
            workers.check(*self._places)
            self._workers = workers
        return self._workers
