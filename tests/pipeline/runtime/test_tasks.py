"""The window and the search for a poisonous item, on a scripted cluster."""

import itertools

from jirei.pipeline.runtime.tasks import Done, Failed, Killed, Raised, Returned, Task, TaskMap


class Scripted:
    """One worker that holds every task at once, so that its death falls on them all."""

    threads = 2

    def __init__(self, poison=(), accidents=0, deaths=1):
        self.held, self.most_held, self.cancelled = [], 0, 0
        self.poison, self.accidents, self.deaths = set(poison), accidents, deaths

    def start(self, attempts):
        self.held += attempts
        self.most_held = max(self.most_held, len(self.held))

    def collect(self):
        task = self.held[0].task
        if self.poison & set(task.items) or self.accidents > 0:
            self.accidents -= 1
            victims, self.held = self.held, []
            return [(attempt, Killed(self.deaths)) for attempt in victims]
        try:
            return [(self.held[0], Returned(task.function(task.items)))]
        except ZeroDivisionError as error:
            return [(self.held[0], Raised(str(error)))]
        finally:
            del self.held[0]

    def cancel(self):
        self.cancelled, self.held = len(self.held), []


def batches(count, length, function=list):
    return (Task(function, range(start, start + length)) for start in range(0, count, length))


def sort_out(outcomes):
    outcomes = list(outcomes)
    done = sorted(item for outcome in outcomes if isinstance(outcome, Done) for item in outcome.task.items)
    return done, {outcome.item: outcome.cause for outcome in outcomes if isinstance(outcome, Failed)}


def test_an_endless_supply_is_drawn_a_window_at_a_time_and_cancelled_on_leaving():
    cluster, numbers = Scripted(), itertools.count()
    outcomes = iter(TaskMap(cluster, (Task(list, [number]) for number in numbers)))
    assert [outcome.result for outcome in itertools.islice(outcomes, 20)] == [[number] for number in range(20)]
    assert (cluster.most_held, next(numbers)) == (6, 25)
    outcomes.close()
    assert cluster.cancelled == 5


def test_follow_ups_run_first_even_after_the_last_task(monkeypatch):
    monkeypatch.setattr("jirei.pipeline.runtime.tasks.TASKS_PER_THREAD", 1)
    monkeypatch.setattr(Scripted, "threads", 1)
    run, order = TaskMap(Scripted(), [Task(max, [2]), Task(max, [21])]), []
    for outcome in run:
        order.append(outcome.result)
        if outcome.result % 10:
            run.add(Task(max, [outcome.result - 1]))
    assert order == [2, 1, 0, 21, 20]


def test_only_the_poisonous_items_fail():
    for deaths in (1, 4):
        done, failed = sort_out(TaskMap(Scripted({0, 57, 58, 399}, deaths=deaths), batches(400, 100)))
        assert sorted(failed) == [0, 57, 58, 399]
        assert done == sorted(set(range(400)) - set(failed))
        assert "killed its worker" in failed[57]


def test_one_accident_splits_nothing():
    assert sorted(len(outcome.task.items) for outcome in TaskMap(Scripted(accidents=1), batches(40, 10))) == [10] * 4


def test_a_run_of_accidents_fails_nothing():
    assert sort_out(TaskMap(Scripted(accidents=2), batches(4, 1))) == ([0, 1, 2, 3], {})


def test_an_error_fails_only_its_item():
    tasks = batches(100, 50, lambda items: [1 / (item - 7) for item in items])
    assert sort_out(TaskMap(Scripted(), tasks)) == ([*range(7), *range(8, 100)], {7: "division by zero"})
