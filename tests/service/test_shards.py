import pytest

from tests.support.plants import DAY, START
from tests.support.servers import wait_until
from tests.support.service import Rig, fleet_text, healthy_values, twin
from twin.errors import InputError
from twin.plant import parse_plant
from twin.service.service import Service
from twin.service.shards import Shard, shard_of

ASSETS = ("a", "b", "c", "d", "e", "f")


def test_the_share_is_the_same_everywhere():
    # SHA-256 of "abc" begins ba7816bf8f01cfea (FIPS 180).
    assert shard_of("abc", 9973) == 0xBA7816BF8F01CFEA % 9973


def test_shards_are_even_and_may_be_counted_from_zero_or_one():
    names = [f"heater {number}" for number in range(4000)]
    for first in (0, 1):
        shares = [list(filter(Shard.parse(f"{number + first}/4").holds, names)) for number in range(4)]
        assert sorted(name for share in shares for name in share) == sorted(names)
        assert all(900 < len(share) < 1100 for share in shares)


@pytest.mark.parametrize("text", ["", "1", "3/2", "0/0", "-1/2", "a/b", "1/2/3", "0/99999"])
def test_a_wrong_shard_is_explained(text):
    with pytest.raises(InputError, match="expected I/N"):
        Shard.parse(text)


def test_two_shards_subscribe_to_every_tag_once_under_names_of_their_own(tmp_path, monkeypatch):
    subscribed = {}

    class Recorder:
        reports_on_change = False

        def __init__(self, settings, name, *_, **__):
            self.name = name

        async def run(self, tags, listener, since):
            subscribed[self.name] = tags

    monkeypatch.setattr("twin.service.service.open_source", Recorder)
    sources = {"gateway": {"kind": "mqtt", "url": "mqtt://127.0.0.1:1", "address": "{tag}"}}
    plant = parse_plant(fleet_text(dict.fromkeys(ASSETS), sources=sources), tmp_path / "plant.toml")
    shares = []
    for number in range(2):
        with Service(plant, tmp_path / str(number), shard=Shard(number, 2)) as service:
            service.start()
            wait_until(lambda: len(subscribed) > len(shares), seconds=240.0)
            shares.append(service.monitor.assets)
    assert sorted(shares[0] + shares[1]) == list(ASSETS)
    for share, tags in zip(shares, subscribed.values(), strict=True):
        assert sorted(tags) == sorted(tag for asset in share for tag in healthy_values(asset, 0))


def test_resharding_carries_everything_over(tmp_path):
    def keep(reading):
        return not reading.tag.endswith("AirOut")

    def view(rig, asset):
        sent = [record for record in rig.outbox("influx") if record["tags"]["asset"] == asset]
        return rig.rows(asset), rig.alerts(asset), sent, rig.monitor.actions(asset, START, START + DAY, 9)

    def run(folder, shard, step):
        with Rig(folder, ASSETS, shard=shard, step=step) as rig:
            rig.output("influx")
            rig.run(20, keep)
            for entry in rig.monitor.open_alerts():
                rig.monitor.acknowledge(entry.id, "seen")
            return {asset: view(rig, asset) for asset in rig.monitor.assets}

    run(tmp_path / "whole", Shard(), 0)
    expected = run(tmp_path / "whole", Shard(), 20)
    for number in range(2):
        run(tmp_path / f"old{number}", Shard(number, 2), 0)
    assert twin("reshard", tmp_path / "old0", tmp_path / "old1", "--shards", 3, "--out", tmp_path / "new") == 0
    found = {}
    for number in range(3):
        found |= run(tmp_path / "new" / str(number), Shard(number, 3), 20)
    assert found == expected


def test_a_running_store_can_be_backed_up_but_not_resharded(tmp_path, capsys):
    with Rig(tmp_path / "data") as rig:
        rig.run(5)
        assert twin("backup", tmp_path / "data", tmp_path / "copy") == 0
        assert twin("backup", tmp_path / "data", tmp_path / "copy") == 2
        assert twin("backup", tmp_path / "nothing", tmp_path / "other") == 2
        assert twin("reshard", tmp_path / "data", "--shards", 2, "--out", tmp_path / "new") == 1
        assert "in use by another process" in capsys.readouterr().err
        rig.run(5)
        expected = rig.rows()
    with Rig(tmp_path / "copy", step=5) as rig:
        rig.run(5)
        assert rig.rows() == expected
