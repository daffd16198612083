"""The alerts that a preheater can raise."""

from twin.equipment.protocol import Rule, Surface
from twin.equipment.surfaces import blockage_rule, fouling_rule, leakage_rule, stall_rule


def rules(rotor: Surface, has_oxygen: bool) -> list[Rule]:
    confirm = (
        "" if has_oxygen else " With no O2 probes, a gas outlet sensor that reads low looks the same: check it first."
    )
    return [
        fouling_rule(rotor, "Check that the soot blowers work, and plan a wash."),
        blockage_rule("Check the cold-end baskets and the soot blowers, and the cold-end temperature that caused it."),
        leakage_rule(
            delay=1200.0,
            message="Air leakage is {leakage:.1f} % of the gas flow; at design load, {leakage_excess:.1f} points "
            "above design. The cooler gas outlet is dilution, not a gain, and the fans move the extra air. "
            "{cost} Check the radial and axial seals and the sector plates." + confirm,
        ),
        stall_rule(
            delay=45.0,
            message="The outlet temperatures have moved toward their own inlets, as they do when the rotor stands "
            "still. Heat recovery is being lost and a hot, still rotor warps within minutes. "
            "Check the drive now, whatever the speed tag shows.",
        ),
        Rule(
            "fire_risk",
            "_runaway",
            15.0,
            above=True,
            hysteresis=8.0,
            delay=45.0,
            severity="critical",
            message="The outlet temperatures have climbed by {_runaway:.0f} K with no cause at the inlets. "
            "A fire in the deposits can destroy the rotor. Follow the plant's preheater fire procedure now.",
            while_learning=True,
        ),
    ]
