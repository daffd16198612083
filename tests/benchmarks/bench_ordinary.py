"""Accuracy and false alerts with ordinary instruments: `python -m tests.benchmarks.bench_ordinary [PLANTS [KIND...]]`.

Each plant runs for 63 days three times: healthy, with an outlet sensor that drifts, and fouling. A plant's level
is a single draw, so the level is judged on many new units.
"""

import sys
from collections import Counter

import numpy as np

from tests.support.field import KINDS, drifted, errors, field_history, new_unit
from tests.support.plants import new_twin, raised, replay, rms

DAYS, FOULING, NEW_UNITS = 63, 0.2, 200
JUDGED = {"fouling", "blockage", "leakage", "sensor_fault", "sensor_drift", "rotor_stopped", "fire_risk"}
JUDGED |= {"cleaning_detected", "cleaning_due"}


def figures(error, sd):
    return f"rmse {rms(error):.4f}, median sd {np.median(sd):.4f}, within 2 sd {np.mean(np.abs(error) <= 2 * sd):.0%}"


def levels(kind):
    found, false = [], 0
    for seed in range(NEW_UNITS):
        plant = kind.drawn(seed)
        results, name = new_unit(plant, seed), new_twin(plant).model.surfaces[0].cleanliness
        found.append((results[name][-1] - 1.0, results[f"{name}_sd"][-1]))
        false += sum(alert[0] in JUDGED for alert in raised(results))
    print(f"  level of {NEW_UNITS} new units: {figures(*np.array(found).T)}; {false} false alerts")


def run(kind, plants):
    found, false, caught = {"steady": [], "drifting": []}, [], Counter()
    for seed in range(plants):
        plant = kind.drawn(seed)
        twin, healthy = new_twin(plant), field_history(plant, seed, DAYS)
        surface = twin.model.surfaces[0]
        for story, history, due in (
            ("healthy", healthy, None),
            ("drift", drifted(healthy, twin, kind.outlet, kind.drift), ("sensor_drift", kind.outlet)),
            ("fouling", field_history(plant, seed, DAYS, FOULING), ("fouling", surface.name)),
        ):
            results = replay(plant, history)
            changes = found["drifting" if story == "drift" else "steady"]
            changes.append(errors(history, results, surface.cleanliness)[1])
            alerts = [alert for alert in raised(results) if alert[0] in JUDGED]
            caught[story] += any(alert[:2] == due for alert in alerts)
            allowed = ("blockage", "cleaning_due") if story == "fouling" else ()
            false += [(seed, story, *alert) for alert in alerts if alert[:2] != due and alert[0] not in allowed]
    for sensors, runs in found.items():
        print(f"  change, {sensors} sensors: {figures(*np.concatenate(runs, axis=1))}")
    print(f"  named of {plants}: {caught['fouling']} foulings, {caught['drift']} drifts")
    print(f"  {len(false)} false alerts in {3 * plants * DAYS / 365:.1f} plant-years", *false[:12])


if __name__ == "__main__":
    for name in sys.argv[2:] or KINDS:
        print(name, flush=True)
        levels(KINDS[name])
        run(KINDS[name], int(sys.argv[1]) if sys.argv[1:] else 8)
