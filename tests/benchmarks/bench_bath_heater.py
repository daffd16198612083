"""The heater twin's accuracy on fine-grid plants of random size and units, while both surfaces foul."""

import numpy as np

from tests.support.bath_heaters import drawn, replay
from tests.support.plants import DAY, HOUR, MINUTE, START, rms

SURFACES = ("coil.cleanliness", "fire_tube.cleanliness")


def fouling(times):
    return dict(zip(SURFACES, np.linspace([1.0, 0.97], [0.85, 0.82], len(times)).T, strict=True))


def main():
    print("burner, rows: RMSE (median, worst) and least share within 2 sd of", *SURFACES, "; worst gas_out_pred RMSE")
    for burner, seeds in (("modulating", range(10, 20, 2)), ("on/off", range(11, 20, 2))):
        for step, days in ((MINUTE, 12), (HOUR, 24)):
            figures = []
            for seed in seeds:
                history, results = replay(drawn(seed), seed, days, fouling, step=step)
                scored = history.times > START + 2 * DAY
                errors = np.array([results[name] - history.truth[name] for name in SURFACES])[:, scored]
                sds = np.array([results[f"{name}_sd"] for name in SURFACES])[:, scored]
                outlet = rms((results["gas_out_pred"] + 273.15 - history.truth["gas_out"])[scored])
                figures.append([*map(rms, errors), *np.mean(np.abs(errors) < 2.0 * sds, axis=1), outlet])
            median, worst, least = np.median(figures, axis=0), np.max(figures, axis=0), np.min(figures, axis=0)
            cells = [f"{median[i]:.3f}, {worst[i]:.3f}, {least[2 + i]:.0%}" for i in range(2)]
            print(f"{burner}, {step:.0f} s: {'; '.join(cells)}; {worst[4]:.2f} K")


if __name__ == "__main__":
    main()
