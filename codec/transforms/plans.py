"""A tile's transforms as a tree, with the model at its leaves."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from jirei.codec.transforms.estimates import estimate
from jirei.codec.transforms.transform import Keys, Split


class Plan(NamedTuple):
    bits: float  # as estimated
    keys: Keys
    split: Split | None = None
    parts: Sequence["Plan"] = ()


def plain(keys: Keys) -> Plan:
    return Plan(estimate(keys), keys)


def through(keys: Keys, split: Split, *planners: Callable[[Keys], Plan]) -> Plan:
    """The last planner also takes all further parts."""
    parts = [planners[min(number, len(planners) - 1)](part) for number, part in enumerate(split.parts)]
    return Plan(8 * len(split.head) + sum(part.bits for part in parts), keys, split, parts)


def cheapest(plans: Iterable[Plan]) -> Plan:
    return min(plans, key=lambda plan: plan.bits)
