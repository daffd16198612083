"""The alerts that a recuperator can raise."""

from collections.abc import Sequence

from twin.equipment.protocol import Rule, Surface
from twin.equipment.recuperator.settings import Bundle
from twin.equipment.surfaces import blockage_rule, fouling_rule, leakage_rule

_CHECK_DEPOSITS = {
    "outside": "Check the gas side of this bundle for dust and scale, and that its soot blowers work.",
    "inside": "Check the bores of this bundle for carbon and scale; such a deposit also makes the tubes run hotter.",
}


def rules(bundles: Sequence[Bundle], surfaces: Sequence[Surface], streams: Sequence[str]) -> list[Rule]:
    """`streams` names the stream in each bundle."""
    return [
        *(fouling_rule(surface, _CHECK_DEPOSITS[b.deposits]) for b, surface in zip(bundles, surfaces, strict=True)),
        blockage_rule("Check for dust bridging the tubes, first in the bundle whose cleanliness has fallen most."),
        leakage_rule(
            delay=1800.0,
            message="The heat balance shows about {leakage:.0f} % of the gas flow leaking from the tubes "
            "into the shell. The burners get less air than the fan moves. {cost} Compare the O2 before and after "
            "the unit, since a drifting flow meter looks the same; then check the hottest tubes and their welds.",
        ),
        *(_overheat(b.name, stream) for b, stream in zip(bundles, streams, strict=True) if b.max_metal_temp),
    ]


def _overheat(name: str, stream: str) -> Rule:
    return Rule(
        "tube_overheat",
        f"{name}.metal_margin",
        0.0,
        above=False,
        hysteresis=5.0,
        delay=120.0,
        severity="critical",
        # Each figure has its own unit, since the page converts them one by one.
        message=f"The hottest tubes of {name} are at {{{name}.metal_temp_pred:.0f}} degC "
        f"± {{{name}.metal_margin_sd:.0f}} K, which leaves {{{name}.metal_margin:.0f}} K to their limit. "
        "Creep and oxidation shorten their life quickly. "
        f"Raise the flow of {stream} or cool the gas now, then check that stream's fan and valves.",
        subject=name,
        sd_column=f"{name}.metal_margin_sd",
        while_learning=True,
        sigmas=0.0,  # waiting for certainty would cost the tubes
    )
