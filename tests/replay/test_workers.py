"""However the assets are spread, the files must be those of a serial run, byte for byte."""

import distributed
import psutil
import pytest

from tests.support.replays import files_in, replay, save_frame, save_plant
from tests.support.tools import free_port
from twin.replay import blocks, output, run, workers


@pytest.fixture
def fleet(tmp_path, frame, monkeypatch):
    """Replays three assets with the given options and returns the files."""
    plant = save_plant(tmp_path / "fleet.toml", dict.fromkeys("abc", "air_preheater"))
    history = save_frame(frame, tmp_path / "history.csv")
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 60_000)
    monkeypatch.setattr(blocks, "REMOTE_BLOCKS", 1)

    def replayed(*options):
        assert replay(plant, history, "--out", tmp_path / "out", *options) == 0
        return files_in(tmp_path / "out")

    return replayed


def on_first_rows(monkeypatch, action):
    add, waiting = output.Output.add, [action]

    def add_and_act(*arguments):
        add(*arguments)
        while waiting:
            waiting.pop()()

    monkeypatch.setattr(output.Output, "add", add_and_act)


def test_this_machines_cores(fleet, monkeypatch):
    serial, children = fleet(), []
    monkeypatch.setattr(run, "STEPS_WORTH_PROCESSES", 0)
    monkeypatch.setattr(workers, "usable_cores", lambda: 2)
    on_first_rows(monkeypatch, lambda: children.extend(psutil.Process().children()))
    assert fleet() == serial
    assert len(children) >= 2


def test_dask_workers_started_here_listen_on_loopback_only(fleet, monkeypatch):
    serial, hosts = fleet(), []

    def look():
        for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
            if process.status() != psutil.STATUS_ZOMBIE:
                hosts.extend(x.laddr.ip for x in process.net_connections() if x.status == psutil.CONN_LISTEN)

    on_first_rows(monkeypatch, look)
    assert fleet("--workers", 2) == serial
    assert set(hosts) == {"127.0.0.1"}


def test_a_cluster_whose_worker_is_killed(fleet, monkeypatch):
    serial, killed = fleet(), []
    with workers.local_cluster(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:

        def kill_a_busy_worker():
            busiest = max((tasks := client.processing()), key=lambda address: len(tasks[address]))
            killed.extend(nanny.pid for nanny in cluster.workers.values() if nanny.worker_address == busiest)
            psutil.Process(killed[0]).kill()

        on_first_rows(monkeypatch, kill_a_busy_worker)
        assert fleet("--scheduler", cluster.scheduler_address) == serial
    assert len(killed) == 1


def test_a_scheduler_that_does_not_answer(tmp_path, plant_file, history_file, monkeypatch, capsys):
    monkeypatch.setattr(workers, "CONNECT_TIME", 0.2)
    address = f"tcp://127.0.0.1:{free_port()}"
    assert replay(plant_file, history_file, "--out", tmp_path / "out", "--scheduler", address) == 1
    assert f"no Dask scheduler answers at {address}" in capsys.readouterr().err
