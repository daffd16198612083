"""The preheater twin's errors on the fine-grid plant, for each set of sensors."""

import numpy as np

from tests.support.plants import days, during, minutes, miscalibrate, new_twin, replay, rms, simulator
from tests.support.preheaters import drawn

SENSOR_SETS = {
    "all": (),
    "no gas flow": ("gas_flow",),
    "no O2": ("o2_in", "o2_out"),
    "no gas flow, no O2": ("gas_flow", "o2_in", "o2_out"),
    "no air flow": ("air_flow",),
    "no gas outlet": ("gas_out",),
}
ESTIMATES = {"cleanliness": 1.0, "leakage": 100.0, "dp_ratio": 1.0}


def spoiled_history(seed):
    """Twelve days of fouling and seal wear, sensors off by their stated accuracy, outlets blank 6 h every third day."""
    times, plant = minutes(12), drawn(seed, tri_sector=seed % 3 == 0)
    worn = np.maximum(days(times) - 2.0, 0.0) / 10.0
    health = {
        "cleanliness": 1.0 - 0.13 * worn,
        "dp_ratio": 1.0 + 0.4 * worn,
        "cold_end_leak": 0.008 * worn,
        "hot_end_leak": 0.004 * worn,
    }
    history = simulator(plant, seed).run(times, health)
    miscalibrate(history, new_twin(plant), np.random.default_rng(seed))
    blank = (days(times) % 3.0 > 2.75) & (days(times) > 2.0)
    for tag in {"gas_out", "air_out", "primary_out"} & set(history.tags):
        history.column(tag)[blank] = np.nan
    return history, blank


if __name__ == "__main__":
    histories = {seed: spoiled_history(seed) for seed in range(1, 13)}
    print("RMS error (median sd, share within 2 sd) of", ", ".join(ESTIMATES), "; RMS error of the blanked outlets, K")
    for name, without in SENSOR_SETS.items():
        errors, sds = (
            {column: [] for column in (*ESTIMATES, "gas_out", "air_out")},
            {column: [] for column in ESTIMATES},
        )
        for seed, (history, blank) in histories.items():
            results, scored = replay(drawn(seed, without, seed % 3 == 0), history), during(history.times, 2, 12)
            for column, scale in ESTIMATES.items():
                errors[column].append((results[column] - scale * history.truth[column])[scored])
                sds[column].append(results[f"{column}_sd"][scored])
            for outlet in ("gas_out", "air_out"):
                errors[outlet].append((results[f"{outlet}_pred"] + 273.15 - history.truth[outlet])[blank])
        cells = [
            f"{rms(errors[c]):.2g} ({np.median(sds[c]):.2g}, {np.mean(np.abs(errors[c]) < 2 * np.array(sds[c])):.0%})"
            for c in ESTIMATES
        ]
        print(f"| {name} | {' | '.join(cells)} | {rms(errors['gas_out']):.1f}, {rms(errors['air_out']):.1f} |")
