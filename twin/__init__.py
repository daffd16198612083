"""A digital twin of heat-recovery equipment. The names in `__all__` are the Python API; the rest may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from twin.errors import InputError

if TYPE_CHECKING:
    from twin.commissioning.calibration import Calibration, calibrate
    from twin.engine.results import Alert
    from twin.plant import Plant, load_plant
    from twin.replay.frames import Replay, replay_files, replay_frame
    from twin.replay.stepping import AssetTwin, Step
    from twin.report.what_if import WhatIf

__all__ = [
    "Alert",
    "AssetTwin",
    "Calibration",
    "InputError",
    "Plant",
    "Replay",
    "Step",
    "WhatIf",
    "calibrate",
    "load_plant",
    "replay_files",
    "replay_frame",
]

# Imported on first use, since every start of the command passes through here.
_HOMES = {
    "Alert": "twin.engine.results",
    "AssetTwin": "twin.replay.stepping",
    "Calibration": "twin.commissioning.calibration",
    "Plant": "twin.plant",
    "Replay": "twin.replay.frames",
    "Step": "twin.replay.stepping",
    "WhatIf": "twin.report.what_if",
    "calibrate": "twin.commissioning.calibration",
    "load_plant": "twin.plant",
    "replay_files": "twin.replay.frames",
    "replay_frame": "twin.replay.frames",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'twin' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
