"""How well a set of sensors could know each kind of wear, if the model were perfect."""

import numpy as np

from twin.equipment.protocol import Model
from twin.estimation.layout import Layout
from twin.kernels import Floats


def best_case_sd(model: Model, layout: Layout) -> Floats:
    """Each parameter's sd after an endless steady test at the design point; zero for those that are not wear.

    What remains comes from the sensors' calibration and from causes that move the same readings. No amount of
    data removes it, so the reported sd never falls below it.
    """
    cases, channels = layout.cases, layout.channels
    parameters, rows = np.tile(model.design_parameters, (len(cases), 1)), np.tile(model.design_row, (len(cases), 1))
    for index, case in enumerate(cases[1:], 1):
        if case.slot < 0:
            parameters[index, case.state] += case.delta
        else:
            rows[index, case.slot] += case.delta * (rows[index, case.slot] if channels[case.slot].relative else 1.0)
    measured = np.flatnonzero(channels["is_output"] & channels["mapped"])
    solved, outputs = model.steady(parameters, rows)[:, measured], channels[measured]
    units = np.where(outputs["relative"], np.abs(outputs["design"]), 1.0)
    slopes = np.nan_to_num((solved[1:] - solved[0]) / cases["delta"][1:, None] / units).T

    wears = np.array([parameter.wears for parameter in model.parameters])
    states = cases["state"][1:]
    prior = layout.variance[states] * [state >= len(wears) or wears[state] for state in states]
    spread = slopes * prior @ slopes.T + np.diag(layout.variance[outputs["bias"]] + 1e-4 * outputs["misfit"] ** 2)
    variance = np.zeros(len(layout.variance))
    variance[states] = prior - prior**2 * np.sum(slopes * np.linalg.solve(spread, slopes), axis=0)
    return np.sqrt(np.maximum(variance[: len(wears)], 0.0))
