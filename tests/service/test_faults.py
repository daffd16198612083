"""The short form of the soak: `bench_soak` runs a thousand faults."""

from tests.support.soak import Soak
from tests.support.soak_plant import SoakPlant

ROUNDS = [
    {"edge node": "away", "InfluxDB": "WAL error", "webhook": "refusing"},
    {"service": "paused", "output broker": "restarted"},
    {"clock": "ahead", "disk": "full", "mail server": "refusing"},
    {"source broker": "killed", "service": "killed"},
    {"service": "asset renamed", "InfluxDB": "killed"},
]


def test_nothing_is_lost_or_doubled_and_the_page_tells_the_truth(tmp_path):
    with SoakPlant(tmp_path) as plant:
        plant.start()
        soak = Soak(plant, seed=1)
        for chosen in ROUNDS:
            soak.round(chosen)
        soak.run(soak.counts.total() + 4)
        assert soak.summary().startswith("16 faults")


def test_a_service_that_boots_with_a_wrong_clock_goes_on_once_it_is_set(tmp_path):
    with SoakPlant(tmp_path) as plant:
        plant.start()
        soak, service = Soak(plant, seed=1), plant.service
        for error, told in [(-1.7e9, "has not been set"), (500 * 86_400.0, "behind this machine's clock")]:
            service.stop()
            plant.set_clock(error)
            service.start()
            service.wait_for(lambda told=told: told in service.get("/api/overview").data.decode(), told)
            plant.set_clock(0.0)
            soak.wait_for_the_page()
            soak.check()
        assert "The twins have gone back" in service.get("/api/overview").data.decode()
