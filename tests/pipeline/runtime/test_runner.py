"""The window, follow-ups and the search for a poisonous item, on a scripted back end."""

import contextlib
import itertools

import pytest

from jirei.pipeline import ClusterOptions, JobError
from jirei.pipeline.runtime.runner import Runner
from jirei.pipeline.runtime.tasks import Done, Failed, Inline, Lost, Task


class Scripted(Inline):
    """One worker that holds every task at once, so that its death falls on them all."""

    def __init__(self, poison=(), accidents=0, loss=None, threads=2):
        self.poison, self.accidents, self.loss, self.threads = set(poison), accidents, loss or Lost(False), threads
        self.most_held = self.cancelled = 0

    def capacity(self):
        return self.threads

    def poll(self):
        self.most_held = max(self.most_held, len(self))
        if self.poison & set(self[0][1].items) or self.accidents > 0:
            self.accidents -= 1
            return [(self.pop()[0], self.loss) for _ in range(len(self))]
        return super().poll()

    def cancel(self):
        self.cancelled = len(self)
        super().cancel()


def scripted(**script):
    runner = Runner(ClusterOptions(), None, contextlib.ExitStack())
    runner.backend = Scripted(**script)
    return runner


def batches(count, length, function=list):
    return (Task(function, range(start, start + length)) for start in range(0, count, length))


def sort_out(outcomes):
    done = sorted(item for outcome in outcomes if isinstance(outcome, Done) for item in outcome.items)
    return done, {outcome.item: outcome.cause for outcome in outcomes if isinstance(outcome, Failed)}


def test_an_endless_supply_is_drawn_a_window_at_a_time_and_cancelled_on_leaving():
    runner, numbers, results = scripted(), itertools.count(), []

    def take(outcome):
        results.extend(outcome.result)
        if len(results) == 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        runner.run((Task(list, [number]) for number in numbers), take)
    assert results == list(range(20))
    assert (runner.backend.most_held, next(numbers), runner.backend.cancelled) == (6, 25, 5)


def test_follow_ups_run_first_even_after_the_last_task():
    runner, order = scripted(threads=0), []

    def follow(outcome):
        order.append(outcome.result)
        if outcome.result % 10:
            runner.add(Task(max, [outcome.result - 1]), follow)

    runner.run([Task(max, [2]), Task(max, [21])], follow)
    assert order == [2, 1, 0, 21, 20]


def test_a_group_ends_once_whatever_is_split_retried_or_dropped():
    runner, outcomes, ends = scripted(poison={13}), [], []
    runner.join(batches(40, 10), outcomes.append, lambda: ends.append(sort_out(outcomes)))
    runner.map([])
    assert [(done, list(failed)) for done, failed in ends] == [([*range(13), *range(14, 40)], [13])]

    runner, outcomes, ends = scripted(threads=0), [], []

    def give_up(outcome):
        outcomes.append(outcome)
        group.dropped = True

    group = runner.join(batches(40, 10), give_up, lambda: ends.append(len(outcomes)))
    runner.map([])
    assert ends == [1]


def test_planning_needs_no_cluster_until_it_finds_work():
    runner = Runner(ClusterOptions(), None, contextlib.ExitStack())
    outcomes = runner.map(batches(9, 3), planning=True)
    assert (sort_out(outcomes), runner.backend) == ((list(range(9)), {}), None)


@pytest.mark.parametrize("times", [1, 4])
def test_only_the_poisonous_items_fail(times):
    done, failed = sort_out(scripted(poison={0, 57, 58, 399}, loss=Lost(False, times)).map(batches(400, 100)))
    assert sorted(failed) == [0, 57, 58, 399]
    assert done == sorted(set(range(400)) - set(failed))
    assert "killed its worker" in failed[57]


@pytest.mark.parametrize("script", [{"accidents": 1}, {"accidents": 5, "loss": Lost(evicted=True)}])
def test_one_accident_or_several_evictions_split_nothing(script):
    assert [len(outcome.items) for outcome in scripted(**script).map(batches(40, 10))] == [10] * 4


def test_endless_evictions_end_the_job():
    with pytest.raises(JobError, match="walltime"):
        scripted(poison={3}, loss=Lost(evicted=True)).map(batches(4, 1))


def test_a_run_of_accidents_fails_nothing():
    assert sort_out(scripted(accidents=2).map(batches(4, 1))) == ([0, 1, 2, 3], {})


def test_an_error_fails_only_its_item():
    tasks = batches(100, 50, lambda items: [1 / (item - 7) for item in items])
    assert sort_out(scripted().map(tasks)) == ([*range(7), *range(8, 100)], {7: "ZeroDivisionError: division by zero"})
