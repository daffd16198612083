"""What is expected of wear and of sensors over weeks: the priors with which a slow departure is diagnosed."""

import numpy as np

from twin.equipment.protocol import Cause, Model
from twin.estimation.diagnosis import BARRED, Diagnosis, Suspects, causes_of, covering_variance
from twin.estimation.state_space import StateSpace
from twin.kernels import Flags, Floats
from twin.units import DAY

WEAR, UNUSUAL, DRIFT = 1.0, 3.0, 4.0  # log odds against
DRIFT_TAILS = 4.0  # degrees of freedom: wear goes on and on, where a drift seldom does
CAUSELESS = 0.3  # of a parameter's drift: what it may move by with no cause named


class Creep:
    def __init__(self, model: Model, space: StateSpace, suspects: Suspects) -> None:
        self._suspects = suspects
        states, sensors, count = space.states, space.sensors[: space.signals], space.parameters
        self.is_meter = np.isin(np.arange(len(states)), sensors["bias"][sensors["mapped"]])
        self._drift, self._straying = np.zeros(len(states)), np.zeros(len(states))
        caused = suspects.directions[:count, suspects.signed].any(axis=1)
        self._straying[:count] = np.where(caused & ~states["assessed"][:count], np.inf, 0.0)  # as the filter finds it
        self._drift[:count] = states["process_noise"][:count] * np.where(caused, CAUSELESS**2, 1.0)
        for sensor, signal in zip(sensors, model.signals, strict=True):
            if sensor.bias >= 0:
                self._drift[sensor.bias] = signal.drift**2 / DAY
                self._straying[sensor.bias] = 0.0 if sensor.mapped else (0.5 * signal.unmeasured) ** 2

        def penalty(cause: Cause) -> float:
            if not any(states["assessed"][model.parameter_slot[name]] for own in cause.directions for name in own):
                return BARRED  # the filter itself follows what is not wear
            return UNUSUAL if cause.cleans or cause.repairs or cause.unusual else WEAR

        by_signal = np.where(suspects.is_sensor[suspects.slot >= 0], DRIFT, WEAR)
        self._penalties = np.concatenate([list(map(penalty, model.causes)), by_signal])
        calibrated = np.array([signal.calibrated for signal in model.signals])
        self._is_ordinary = suspects.is_sensor & ~calibrated[suspects.slot]
        harms = [index for index, cause in enumerate(model.causes) if not (cause.cleans or cause.repairs)]
        harmful = suspects.signed & np.isin(suspects.cause[suspects.owner], harms)
        self.worse = np.sign(suspects.directions[:, harmful].sum(axis=1))  # the way in which each state wears

    def log_prior(self, members: Flags) -> Floats:
        return np.asarray(-(causes_of(self._suspects, members) @ self._penalties))

    def rivals(self, found: Diagnosis) -> tuple[Floats, Floats]:
        """The hypotheses' probabilities if ordinary sensors drifted as often as plants wear, and the added variance.

        Where the readings cannot decide, only the rarity of drifts does. That may choose an estimate, but not its sd.
        A rival blames such a sensor, and needs no more causes than the likeliest hypothesis.
        """
        causes = causes_of(self._suspects, found.members).sum(axis=1)
        drifts = (found.members @ self._is_ordinary.astype(np.float64)) * (causes <= causes[0])
        odds = found.probability * np.exp((DRIFT - WEAR) * drifts)
        odds /= odds.sum()
        distances = (found.changes - found.mean) * (drifts > 0.0)[:, None]
        return odds, np.maximum(covering_variance(distances, odds) - found.variance, 0.0)

    def causeless_variance(self, running_time: float, settled_at: float) -> Floats:
        """A meter's error is never settled, so that it can always be given back."""
        return self._drift * np.where(self.is_meter, running_time, running_time - settled_at) + self._straying
