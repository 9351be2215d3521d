"""The pool's decisions over minutes, with a clock and a cluster that the test sets."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from orchestrator.execution import team_pool, waiting
from orchestrator.execution.capacity import GIB, Capacity, TeamSize
from orchestrator.execution.sharing import Claimant, ClusterUsage
from orchestrator.execution.team_pool import TeamPool
from orchestrator.spec.plan import Search
from workers.actors import Attempt, Place, Report

PLACES = [Place("node", 1, 0)] * 5


class Scene:
    """A pool on a cluster that grants each request for which it has the CPUs."""

    def __init__(self, monkeypatch, sweep, dispatcher, cpus, taken=0, can_grow=False):
        self.now, self.cpus, self.taken, self.claimants, self.granted = 1000.0, cpus, taken, [], {}
        self._idle = Capacity(cpus, cpus, 100 * GIB, 0, can_grow)
        clock = SimpleNamespace(monotonic=lambda: self.now)
        for module in (team_pool, waiting):
            monkeypatch.setattr(module, "time", clock)
        monkeypatch.setattr(team_pool, "read_capacity", self._read_capacity)
        monkeypatch.setattr(team_pool.UsageReader, "read", lambda reader, capacity: self._read_usage())
        monkeypatch.setattr(team_pool, "_remove_group", lambda name: self.granted.pop(name, None))
        monkeypatch.setattr(team_pool, "_request_cpus", lambda name, cpus: None)
        self.dispatcher, self.pool = dispatcher, TeamPool(sweep, dispatcher)

    @property
    def free(self):
        return self.cpus - self.taken - sum(self.granted.values())

    @property
    def sizes(self):
        return sorted(self.granted.values())

    def _read_capacity(self):
        return replace(self._idle, cpus=self.cpus, free_cpus=self.free)

    def _read_usage(self):
        return ClusterUsage(frozenset(self.granted), sum(self.granted.values()), self.claimants, 0)

    def advance(self, seconds):
        for _ in range(seconds):
            self.now += 1
            self.pool.tend()
            while self.pool.request_team():
                pass
            for team in self.pool.teams.values():
                if team.name not in self.granted and team.size.cpus <= self.free:
                    self.granted[team.name] = team.size.cpus

    def report(self):
        """Every team that has its CPUs ends its trial, if it has one, and asks for the next."""
        for name in list(self.granted):
            attempt = Attempt("failed") if self.pool.teams[name].trial else None
            self.pool.receive(name, Report(attempt, PLACES), lambda assignment: None)


@pytest.fixture
def stage(dispatch, monkeypatch):
    def stage(trials=50, search=None, **cluster):
        made = dispatch(defaults={"shards": 4}, grid={"n": list(range(1, trials + 1))}, search=search)
        return Scene(monkeypatch, made.sweep, made.dispatcher, **cluster)

    return stage


@pytest.mark.parametrize(
    ("cluster", "search", "sizes"),
    [
        ({"cpus": 12}, None, [4, 4, 4]),
        ({"cpus": 12}, {"concurrency": 2}, [4, 4]),
        ({"cpus": 2}, None, [2]),
        ({"cpus": 6}, {"concurrency": 3}, [2, 2, 2]),
        ({"cpus": 10}, None, [2, 4, 4]),
        ({"cpus": 9}, None, [4, 4]),
        ({"cpus": 8, "taken": 7}, None, [1]),
        ({"cpus": 3, "can_grow": True}, None, [3]),
    ],
)
def test_four_shards_get_a_cpu_each_or_share_what_is_there(stage, cluster, search, sizes):
    scene = stage(search=search, **cluster)
    scene.advance(40)
    assert scene.sizes == sizes


def test_a_small_team_gives_way_to_a_full_one_when_there_is_room(stage):
    scene = stage(search={"concurrency": 1}, cpus=4, taken=3)
    scene.advance(10)
    scene.report()
    scene.taken = 0
    scene.advance(10)
    assert scene.sizes == [1]  # Its trial is not cut short.
    scene.report()
    scene.advance(10)
    assert scene.sizes == [4]


def test_nodes_are_used_as_they_join_and_let_go_as_the_trials_run_out(stage):
    scene = stage(trials=4, cpus=4, can_grow=True)
    scene.advance(3)
    assert [team.is_placeholder for team in scene.pool.teams.values()] == [False, True, True, True]
    scene.cpus = 12
    scene.advance(4)
    assert [team.is_placeholder for team in scene.pool.teams.values()] == [False, False, False, True]
    scene.report()
    scene.report()
    scene.advance(2)
    assert (len(scene.pool.teams), scene.sizes) == (1, [4])


@pytest.mark.parametrize(("is_sweep", "sizes"), [(True, []), (False, [4])])
def test_the_only_team_is_given_up_after_a_turn_but_only_for_another_sweep(stage, is_sweep, sizes):
    scene = stage(cpus=4)
    scene.claimants = [Claimant(held=0, wanted=4, is_sweep=is_sweep)]
    scene.advance(30)
    scene.report()
    scene.report()
    assert scene.sizes == [4]
    scene.advance(40)
    scene.report()
    scene.advance(2)
    assert scene.sizes == sizes


def test_a_sweep_that_gets_no_room_says_so_and_gives_up(stage, capsys):
    scene = stage(cpus=4, taken=4)
    scene.advance(170)
    assert (scene.dispatcher.halted, capsys.readouterr().err.count("Waiting for room")) == (None, 3)
    scene.advance(20)
    assert "3 min: a trial needs 4 CPU(s) and 1.8 GiB, and Ray has 4 CPU(s), 0 of" in str(
        scene.dispatcher.halted
    )


def test_the_wait_for_an_empty_cluster_to_grow_is_announced_at_once(capsys):
    wait, empty = waiting.RoomWait(Search()), Capacity(0, 0, 0, 0, can_grow=True)
    for _ in range(2):
        wait.check(TeamSize(2, GIB), empty)
    assert capsys.readouterr().err.count("Waiting for the cluster to grow") == 1


def test_actors_that_never_start_end_the_sweep_at_the_third_round(stage):
    scene = stage(cpus=12)
    for _ in range(3):
        assert scene.dispatcher.halted is None
        scene.advance(1)
        for name in list(scene.pool.teams):
            scene.pool.lose(name, "No module named 'workers'")
    assert "No module named 'workers'" in str(scene.dispatcher.halted)
