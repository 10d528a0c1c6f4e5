"""Stopping a job at any change that it makes to a local archive."""

import contextlib
import os
from unittest import mock


class Killed(BaseException):
    """Like `kill -9`: the job changes nothing more, not even to clean up."""


@contextlib.contextmanager
def before_each_change(archive, hook):
    """Call the hook before an object appears, is replaced or is deleted."""

    def watched(function, at):
        def call(*paths, **options):
            path = os.fspath(paths[at])
            if path.startswith(f"{archive}/") and "/partial/" not in path:
                hook(path)
            return function(*paths, **options)

        return call

    with contextlib.ExitStack() as stack:
        for name, at in (("link", 1), ("replace", 1), ("unlink", 0)):
            stack.enter_context(mock.patch.object(os, name, watched(getattr(os, name), at)))
        yield


def killed_at(archive, allowed, command):
    """Run the command, and kill it at the change after so many. Says whether it came to that."""
    changes = []

    def hook(path):
        changes.append(path)
        if len(changes) > allowed:
            raise Killed

    with contextlib.suppress(Killed), before_each_change(archive, hook):
        command()
    return len(changes) > allowed
