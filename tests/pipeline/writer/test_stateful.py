"""Any history of edits, runs, kills, damage and forgetting, against plain dictionaries."""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test
from support.archives import flip, objects, picture, write, zero_block
from support.cuts import killed_at

from jirei.pipeline import runs

pytestmark = pytest.mark.slow

EXAMPLES = int(os.environ.get("JIREI_TEST_EXAMPLES", 20))
NAMES = st.sampled_from(["a", "b", "x/a", "x/b", "x/y/a", "f1", "f2", "f3"])
CONTENTS = [
    b"",
    b"text",
    np.random.default_rng(0).bytes(270_000),
    *(b"P5 10 130 255\n" + picture(130, 10, seed=seed).tobytes() for seed in range(3)),
    *(b"P5 9 9 255\n" + picture(9, 9, seed=seed).tobytes() for seed in range(2)),
]
CONTENT = st.integers(0, len(CONTENTS) - 1)
KILL = st.none() | st.integers(0, 50)


class Archiving(RuleBasedStateMachine):
    """`trees` has what each run left. Those before `forgotten` may have lost any of it."""

    def __init__(self, site):
        super().__init__()
        self.site, self.trees, self.forgotten, self.is_checked = site, [], 1, True
        self.folder = Path(tempfile.mkdtemp(dir=site.out.parent))
        site.source, site.archive = self.folder / "source", self.folder / "a.zarr"
        write(site.source / "anchor", b"so that the source is never empty")

    def teardown(self):
        shutil.rmtree(self.folder)

    @initialize(files=st.dictionaries(NAMES, CONTENT, min_size=3))
    def start(self, files):
        self.change(files, [], [], False, "fast", None)

    @rule(
        written=st.dictionaries(NAMES, CONTENT, max_size=3),
        renamed=st.lists(st.tuples(NAMES, NAMES), max_size=2),
        deleted=st.lists(NAMES, max_size=2),
        prune=st.booleans(),
        profile=st.sampled_from(["fast", "fast", "default"]),
        kill=KILL,
    )
    def change(self, written, renamed, deleted, prune, profile, kill):
        site = self.site
        for name, content in written.items():
            write(site.source / name, CONTENTS[content])
        for old, new in ((site.source / old, site.source / new) for old, new in renamed):
            if old.exists():
                new.parent.mkdir(parents=True, exist_ok=True)
                old.rename(new)
        for name in deleted:
            (site.source / name).unlink(missing_ok=True)
        before = self.trees[-1] if self.trees else {}
        after = ({} if prune else before) | objects(site.source)
        options = {"prune": prune, "recode": True, "trust_source": True, "sequences": ["f?"], "gop": 2}
        if not self._attempt(kill, lambda: self._require(site.compress(profile, **options))):
            self.trees.append(after)
        elif len(runs(site.archive)) > len(self.trees):
            self.trees.append(partial := site.restored())
            for name in {*before, *after, *partial}:
                assert partial.get(name) in (before.get(name), after.get(name))

    @rule(data=st.data(), kill=KILL)
    def forget(self, data, kill):
        before = data.draw(st.integers(1, len(self.trees)))
        self.forgotten = max(self.forgotten, before)
        self._attempt(kill, lambda: self.site.forget(before=before))

    @rule(data=st.data(), damage=st.sampled_from([flip, zero_block]), kill=KILL)
    def damage_and_repair(self, data, damage, kill):
        self._require(self.site.repair())  # a run that was killed has no parity until the next job
        paths = sorted(path for path in self.site.archive.rglob("*") if path.is_file() and path.stat().st_size)
        damage(paths[data.draw(st.integers(0, 999)) % len(paths)])
        self._attempt(kill, self.site.repair)
        self._require(self.site.repair())

    def _attempt(self, kill, command):
        self.is_checked = False
        return killed_at(self.site.archive, np.inf if kill is None else kill, command)

    def _require(self, result):
        assert result.failures == []

    @invariant()
    def every_run_restores(self):
        if not self.is_checked:
            for run, tree in enumerate(self.trees, 1):
                restored = self.site.restored(run)
                assert restored == tree if run >= self.forgotten else restored.items() <= tree.items()
            self._require(self.site.verify())
        self.is_checked = True


@pytest.mark.usefixtures("serial")
def test_every_run_that_is_not_forgotten_restores(site):
    options = {"derandomize": True, "database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}
    run_state_machine_as_test(
        lambda: Archiving(site), settings=settings(max_examples=EXAMPLES, stateful_step_count=10, **options)
    )
