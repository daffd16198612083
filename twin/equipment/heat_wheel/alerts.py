"""The alerts that a wheel can raise."""

from twin.equipment.protocol import Rule, Surface
from twin.equipment.surfaces import blockage_rule, fouling_rule, stall_rule


def rules(rotor: Surface, measures_humidity: bool) -> list[Rule]:
    assumed = "" if measures_humidity else " The extract humidity is assumed, not measured."
    return [
        fouling_rule(rotor, "Check the filters and that the belt does not slip, and plan to clean the wheel."),
        blockage_rule("Check both faces of the wheel for dust or ice, and the filters ahead of it."),
        stall_rule(
            delay=240.0,
            message="The supply and exhaust air leave almost as they came, as they do when the wheel stands still. "
            "No heat is recovered, and in frost the heating coil may freeze. "
            "Check the belt and the drive, whatever the speed tag shows.",
        ),
        Rule(
            "frost",
            "frost_margin",
            0.0,
            above=False,
            hysteresis=0.7,
            delay=900.0,
            severity="warning",
            message="The exhaust air is below both freezing and its frost point (margin {frost_margin:.1f} K). "
            "Ice can build up in the cold face, choke the air flow and damage the foil. "
            "Preheat the outdoor air or slow the wheel, and check the frost protection." + assumed,
            while_learning=True,
        ),
    ]
