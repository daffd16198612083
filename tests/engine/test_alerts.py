import numpy as np
import pytest

from tests.support.plants import calibrated, example, minutes, new_twin, simulator
from twin.engine.alerts import Alerts, fold
from twin.engine.results import Alert
from twin.engine.wording import Wording
from twin.equipment.protocol import Column, Rule
from twin.errors import InputError

RULE = Rule("high", "a.level", 10.0, True, 2.0, 600.0, "warning", "At {a.level:.0f}, over {limit:.0f}.", sd_column="sd")


def flips(levels, sd=0.0, learned=True):
    """(minute, state) for one level a minute."""
    alerts, count = Alerts("x", [RULE], [Column("a.level", "", ""), Column("sd", "", "")], Wording()), len(levels)
    found = alerts.run(
        (0, count),
        60.0 * np.arange(count),
        np.array([levels, [sd] * count], float),
        np.full(count, learned),
        lambda *_: {},
    )
    assert all(alert.message == "At 11, over 10." for alert in found if alert.state == "raised")
    return [(alert.time / 60, alert.state) for alert in found]


def test_the_delay_and_the_hysteresis():
    assert flips([11] * 10 + [0] * 20) == []
    assert flips([11] * 20 + [9] * 30 + [7] * 20) == [(10, "raised"), (60, "cleared")]


def test_uncertainty_and_learning_hold_an_alert_back():
    assert flips([11] * 30, sd=1.5) == []
    assert flips([11] * 30, learned=False) == []


def test_an_unknown_value_neither_raises_nor_clears():
    assert flips([11] * 6 + [np.nan] * 30 + [11] * 6 + [np.nan] * 30) == [(40, "raised")]


def test_a_condition_that_is_mostly_there_is_raised_once():
    assert [state for _, state in flips([11, 11, 11, 11, 11, 9] * 10)] == ["raised"]


def test_the_plant_file_sets_limit_delay_and_severity():
    history = simulator(example("air_preheater"), 1).run(minutes(1), {"cleanliness": 0.92})
    given = example("air_preheater").document["assets"]["aph"]["tags"]
    tags = calibrated({f"tags.{name}": dict(tag) for name, tag in given.items()}, "0.2 K")

    def fouling_alerts(**settings):
        twin = new_twin(example("air_preheater", {"alerts.fouling": settings, **tags}))
        return [alert for alert in twin.run(history.times, history.readings).alerts if alert.alert == "fouling"]

    assert not fouling_alerts()
    (early,), (late,) = (fouling_alerts(limit="95 %", delay=delay, severity="critical") for delay in ("1 h", "5 h"))
    assert late.time - early.time == 4 * 3600
    assert early.severity == "critical"
    for part in ("Cleanliness is 0.9", "below 0.95", "kW", "EUR", "CO2", "Check"):
        assert part in early.message


def test_an_unknown_alert_is_refused():
    with pytest.raises(InputError, match=r"assets\.aph\.alerts\.fowling: unknown alert; did you mean 'fouling'"):
        new_twin(example("air_preheater", {"alerts.fowling": {"limit": 0.8}}))


def folded(*names):
    """Each name is "asset alert subject severity"; returns the causes, each with its consequences."""
    alerts = [
        Alert(0.0, asset, alert, subject.strip("-"), "raised", severity, f"About {subject}")
        for asset, alert, subject, severity in map(str.split, names)
    ]
    return {alerts.index(cause): [alerts.index(other) for other in others] for cause, others in fold(alerts)}


def test_consequences_fold_under_their_first_cause():
    assert folded(
        "a cleaning_due - warning", "a fouling - warning", "a rotor_stopped - critical", "a leakage - warning"
    ) == {2: [0, 1], 3: []}
    assert folded("a sensor_missing gas_in warning", "a sensor_missing - warning") == {1: [0]}


def test_nothing_folds_under_another_asset_surface_or_lesser_alert():
    assert folded("a fouling - warning", "b blockage - warning") == {0: [], 1: []}
    assert folded("a fouling hot warning", "a cleaning_due cold warning") == {0: [], 1: []}
    assert folded("a fouling - warning", "a blockage - critical") == {0: [], 1: []}


def test_an_alert_names_the_columns_to_show_beside_it():
    preheater, recuperator = (new_twin(example(kind)).alerts for kind in ("air_preheater", "recuperator"))

    def shown(alerts, *key):
        return [column.name for column in alerts.shown(*key)]

    assert shown(preheater, "fouling", "")[0] == "cleanliness"
    assert {"leakage", "heat_loss_leakage", "fan_loss"} < set(shown(preheater, "leakage", ""))
    assert shown(preheater, "sensor_fault", "gas_out") == ["gas_out", "gas_out_pred"]
    assert "hot_air.heat_loss" in shown(recuperator, "fouling", "hot_air")
    assert all(
        shown(preheater, rule.alert, rule.subject) for rule in preheater.rules if not rule.alert.startswith("sensor")
    )
    assert shown(preheater, "gone", "") == []
