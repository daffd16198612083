"""Accuracy and false alerts with ordinary instruments: `python -m tests.benchmarks.bench_ordinary [PLANTS [KIND...]]`.

Each plant runs for 63 days three times: healthy, with an outlet sensor that drifts, and fouling.
"""

import sys
from collections import Counter

import numpy as np

from tests.support.field import KINDS, drifted, errors, field_history
from tests.support.plants import new_twin, raised, replay, rms

DAYS, FOULING = 63, 0.2
JUDGED = {"fouling", "blockage", "leakage", "sensor_fault", "sensor_drift", "rotor_stopped", "fire_risk"}
JUDGED |= {"cleaning_detected", "cleaning_due"}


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
            found["drifting" if story == "drift" else "steady"].append(errors(history, results, surface.cleanliness))
            alerts = [alert for alert in raised(results) if alert[0] in JUDGED]
            caught[story] += any(alert[:2] == due for alert in alerts)
            allowed = ("blockage", "cleaning_due") if story == "fouling" else ()
            false += [(seed, story, *alert) for alert in alerts if alert[:2] != due and alert[0] not in allowed]
    for sensors, runs in found.items():
        for index, name in enumerate(("level", "change")):
            error, sd = (np.concatenate([own[index][part] for own in runs]) for part in (0, 1))
            covered = np.mean(np.abs(error) <= 2 * sd)
            figures = f"rmse {rms(error):.4f}, median sd {np.median(sd):.4f}, within 2 sd {covered:.0%}"
            print(f"  {name}, {sensors} sensors: {figures}")
    print(f"  named of {plants}: {caught['fouling']} foulings, {caught['drift']} drifts")
    print(f"  {len(false)} false alerts in {3 * plants * DAYS / 365:.1f} plant-years", *false[:12])


if __name__ == "__main__":
    for name in sys.argv[2:] or KINDS:
        print(name, flush=True)
        run(KINDS[name], int(sys.argv[1]) if sys.argv[1:] else 8)
