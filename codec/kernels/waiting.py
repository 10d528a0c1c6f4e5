"""What a process may do while another one compiles the kernels that it needs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_work: ContextVar[Callable[[], object] | None] = ContextVar("work", default=None)


@contextmanager
def rather_than_wait(work: Callable[[], object]) -> Iterator[None]:
    """`work` loads kernels that will be needed next, so that two processes compile two sets at once."""
    token = _work.set(work)
    try:
        yield
    finally:
        _work.reset(token)


def use_the_wait() -> None:
    if work := _work.get():
        _work.set(None)
        work()
