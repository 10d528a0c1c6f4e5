"""Released functions, classes and flags stay. New ones, and new optional parameters, are allowed."""

import pytest
from support.interface import breaks, current, parameters, pinned


def test_nothing_that_was_released_is_gone_or_changed():
    assert breaks(pinned(), current()) == []


@pytest.mark.parametrize(
    ("later", "compatible"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a=0, b=1, c=2, d=3, *, e=4: 0, True),
        (lambda a, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, /, b=1, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, b=1, *, c=3: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_a_signature_may_only_accept_more(later, compatible):
    old, new = ({"f": {"parameters": parameters(one)}} for one in (lambda a, b=1, *, c=2: 0, later))
    assert (breaks(old, new) == []) == compatible


def test_a_flag_may_only_accept_more():
    old, name = pinned(), "jirei compress --profile"
    flag = old[name]
    assert (
        breaks(old, old | {name: flag | {"includes": [*flag["includes"], "new"]}, "jirei compress --new": flag}) == []
    )
    for change in ({"includes": ["fast"]}, {"required": True}, {"values": 2}, {"default": "max"}):
        assert breaks(old, old | {name: flag | change})
    assert breaks(old, old | {"jirei compress --new": flag | {"required": True}})
    assert breaks(old, {key: facts for key, facts in old.items() if key != name}) == [f"{name} is gone"]
