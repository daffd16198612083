"""What is done about a sensor that is off: it is left out, compensated, accepted, or seen to be set right."""

from collections.abc import Mapping

import numpy as np

from twin.equipment.protocol import Model
from twin.estimation import kalman
from twin.estimation.assessment import Assessment
from twin.estimation.findings import SUSPECTED
from twin.estimation.offsets import FAULT, STEADY_TIME
from twin.estimation.screening import Wire
from twin.estimation.state_space import StateSpace
from twin.kernels import Floats, record_type

OFFSET_DOUBT = 0.1  # of an error that is allowed for

GIVEN_MEMORY = {"correction": np.float64, "accuracy": np.float64}


class SensorErrors:
    """Errors have the sign of the sensor's bias state."""

    def __init__(
        self, model: Model, mapped: Mapping[str, Wire], space: StateSpace, own: kalman.Filter, assessment: Assessment
    ) -> None:
        self._sensors, self._filter, self._assessment = space.sensors[: space.signals], own, assessment
        self.faults = np.zeros(space.signals, FAULT)
        given = [(mapped[s.name].correction if s.name in mapped else 0.0, s.accuracy) for s in model.signals]
        self._given = np.array(given, record_type(**GIVEN_MEMORY))
        self.learned_with = self._given.copy()

    @property
    def known(self) -> Floats:
        """The error of each sensor that is in use, as far as it is known or suspected."""
        findings = self._assessment.findings
        return np.asarray(self.faults["compensated"] + findings["drift"] * (findings["probability"] > SUSPECTED))

    def blame(self, slot: int, jump: float) -> None:
        """A jump that undoes a known error is a recalibration."""
        if abs(self.known[slot] + jump) < 0.5 * abs(self.known[slot]):
            self._set_right(slot, jump)
        else:
            self.faults[slot].offset, self.faults[slot].steady_time = jump, 0.0

    def compensate_steady(self) -> None:
        for slot in np.flatnonzero(self.faults["steady_time"] >= STEADY_TIME).tolist():
            self._compensate(slot)

    def accept(self, slot: int) -> bool:
        """Take a sensor's known error off its readings, and stop reporting it. Returns whether it has one."""
        fault, finding = self.faults[slot], self._assessment.findings[slot]
        if fault.offset != 0.0:
            self._compensate(slot)
        if finding.severity > 0.0:
            self._shift_bias(slot, -finding.drift)
            fault.compensated += finding.drift
            finding.severity = finding.probability = finding.even_odds = 0.0
        fault.accepted = bool(fault.compensated or finding.contradiction)
        return bool(fault.accepted)

    def take_settings(self, typical: Floats) -> None:
        """After a resume, take in the offsets and accuracies that the plant file now gives.

        A new offset mends an error that the twin has found, or else one that has always been there.
        """
        sensors, accounts = self._sensors, self._assessment.accounts
        steps = self._given["correction"] - self.learned_with["correction"]
        # A sensor that is being left out will be seen to recover.
        for slot in np.flatnonzero((steps != 0.0) & (sensors["bias"] >= 0) & (self.faults["offset"] == 0.0)).tolist():
            sensor = sensors[slot]
            step = steps[slot] / (typical[slot] if sensor.relative else 1.0) * (1.0 if sensor.is_output else -1.0)
            if self.known[slot] != 0.0:
                self._set_right(slot, step)
                continue
            for states in (self._filter.mean, accounts["anchor_state"], accounts["reviewed_state"]):
                states[sensor.bias] += step
            self._assessment.anchor["reading"][slot] -= step
        if self.learned_with.tobytes() != self._given.tobytes():
            self._assessment.review_soon(reconcile=True)
        self.learned_with[:] = self._given

    def _set_right(self, slot: int, step: float) -> None:
        fault, bias = self.faults[slot], self._sensors["bias"][slot]
        self._shift_bias(slot, step + fault.compensated)
        self._filter.covariance[bias, bias] += (OFFSET_DOUBT * step) ** 2
        fault.compensated, fault.accepted = 0.0, False
        self._assessment.review_soon()

    def _shift_bias(self, slot: int, step: float) -> None:
        """The readings that the filter is given change by a known amount."""
        accounts = self._assessment.accounts
        for states in (self._filter.mean, accounts["reviewed_state"], accounts["change"]):
            states[self._sensors["bias"][slot]] += step
        self._assessment.publish()

    def _compensate(self, slot: int) -> None:
        """Use a sensor again, less its steady error and with the doubt in that."""
        fault, sensor = self.faults[slot], self._sensors[slot]
        doubt = (OFFSET_DOUBT * fault.offset) ** 2 + sensor.noise**2
        self._filter.covariance[sensor.bias, sensor.bias] += doubt
        self._assessment.accounts["loosened"][sensor.bias] += doubt
        if sensor.is_input:
            kalman.relax(self._filter.mean, self._filter.covariance, sensor.wander, 0.0, 0.0)
        compounded = sensor.relative and sensor.is_output
        fault.compensated += fault.offset * (1.0 + fault.compensated * compounded)
        fault.offset, fault.steady_time, fault.accepted = 0.0, 0.0, False
