from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from twin.plant import Plant


def command() -> None:
    """Compile the models now, so that later starts are quick.

    They are kept in NUMBA_CACHE_DIR, or else in the user's cache folder. Run it as the service's user.
    """
    from twin.equipment import KINDS
    from twin.equipment.examples import example_plant
    from twin.errors import RunError
    from twin.kernels import cache_root
    from twin.plant import load_plant
    from twin.service.warm_up import warm_up
    from twin.studies.rating import Rater

    if cache_root() is None:
        raise RunError("there is nowhere to keep compiled code; set NUMBA_CACHE_DIR to a writable folder")
    for path in sorted(example_plant(next(iter(KINDS))).parent.glob("*.toml")):
        print(f"compiling for {path.name}", flush=True)
        plant = load_plant(path)
        for asset, settings in plant.assets.items():
            Rater(plant, asset).rate({})
            if settings.tags:
                warm_up(plant.twin(asset))
                _rehearse(plant, asset)
    print(f"compiled into {cache_root()}")


def _rehearse(plant: "Plant", asset: str) -> None:
    """Takes a twin through fouling, a wash and an outage, since each path compiles on its first use."""
    import numpy as np

    from twin.replay.csv_rows import result_lines
    from twin.report.document import Report
    from twin.simulation.simulator import Simulator
    from twin.units import DAY

    twin, simulator = plant.twin(asset), Simulator(plant.assets[asset])
    times = np.arange(0.0, 8.0 * DAY, 600.0)
    cleanliness = np.where(times < 7.0 * DAY, 1.0 - 0.01 * times / DAY, 1.0)
    fouling = {name: cleanliness for name in simulator.plant.health if name.endswith("cleanliness")}
    readings = simulator.run(times, fouling).readings
    readings[-6:-3] = np.nan
    results = twin.run(times[:-12], readings[:-12])
    result_lines(results, [column.name for column in twin.columns])
    Report(plant).add(results)
    for step in range(len(times) - 12, len(times)):  # the service's blocks of one step have other array layouts
        twin.run(times[step : step + 1], readings[step : step + 1])
