"""How often the forecast's 90 % range holds the true date."""

import numpy as np

from tests.support.fouling_histories import forecast_trials, holds

if __name__ == "__main__":
    both = zip(*(forecast_trials(seed) for seed in range(120)), strict=True)
    for sensors, trials in zip(("true sensors", "sensors off by their accuracy"), both, strict=True):
        print(sensors)
        for name, own in (("all", trials), ("linear", trials[::2]), ("asymptotic", trials[1::2])):
            held = np.mean([holds(trial) for trial in own])
            undated = sum(np.isnan(trial.middle) for trial in own)
            print(f"  {name}: {len(own)} histories, range holds {held:.0%}, {undated} with no date")
        errors = np.nan_to_num(np.abs([trial.middle - trial.true for trial in trials[::2]]), nan=np.inf)
        print(
            f"  linear, four days off: median error {np.median(errors):.2f} d, largest {errors.max():.2f} d, ", end=""
        )
        print(f"within 1.5 d {np.mean(errors <= 1.5):.0%}")
