"""Reads the state of a filter that had no assessment beside it, and whose memory stood in two wide tables."""

import numpy as np

from twin.engine.twin import Twin
from twin.kernels import Records

Tables = dict[str, tuple[list[str], Records]]


def rename_tables(saved: Tables) -> None:
    """Fields are matched by name, so each part finds its own in the table that held them all."""
    saved |= dict.fromkeys(("sums", "noise", "faults", "outlets"), saved["channels"])
    saved |= {"jumps": saved["clock"], "filter_wall": saved["wall"], "jump_covariance": saved["freedom"]}
    for field, table in (("centre", "channels"), ("trend", "states"), ("hottest", "clock")):
        labels, records = saved[table]
        if field in (records.dtype.names or ()):
            saved[field] = labels, records[field]


def adopt_estimates(twin: Twin) -> None:
    """The filter's estimates become the levels, with the doubt that the sensors deserve. Changes count from here."""
    estimator, clock = twin.estimator, twin.estimator.clock
    assessment, usual, sums = estimator.assessment, estimator.operation.usual, estimator.window.sums
    clock.updated_at = clock.last_time
    if clock.updates == 0:
        return
    usual["typical"] = np.where(np.isfinite(sums["last_mean"]), sums["last_mean"], usual["typical"])
    assessment.adopt(clock)
    # What an open alert was raised for has been lost against the new unit.
    for rule, watch in zip(twin.alerts.rules, twin.alerts.watches, strict=True):
        place = twin.model.parameter_slot.get(rule.column.removesuffix("_excess"))
        if watch.raised and rule.judged and place is not None:
            assessment.accounts["best"][place] = twin.model.design_parameters[place] - estimator.filter.mean[place]
    assessment.publish()
