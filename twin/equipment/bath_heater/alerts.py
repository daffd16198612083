"""The alerts that a heater can raise."""

from twin.equipment.protocol import Rule, Surface
from twin.equipment.surfaces import fouling_rule


def rules(coil: Surface, fire_tube: Surface) -> list[Rule]:
    return [
        fouling_rule(
            coil,
            "The bath must run hotter for the same gas outlet, and may fall short at peak flow. "
            "A thermometer that drifts looks much the same, so check those of the bath and the gas outlet, and the "
            "bath's level. Then plan to descale the coil.",
        ),
        fouling_rule(
            fire_tube,
            "The stack is hotter than this firing rate should make it. "
            "Check the burner's air setting and the bath's level, then plan to clean the fire tube of soot and scale.",
        ),
        Rule(
            "hydrate",
            "hydrate_margin",
            2.0,  # the correlation is no better than this
            above=False,
            hysteresis=1.5,
            delay=300.0,
            severity="critical",
            message="The gas leaves the regulator at {regulated_temp:.1f} degC, and hydrates form at "
            "{hydrate_temp:.1f} degC: a margin of {hydrate_margin:.1f} K, below {limit:.1f} K. They can block the "
            "regulator and cut the supply. Check that the burner fires and the bypass is shut, and raise the bath "
            "temperature.",
            while_learning=True,
        ),
    ]
