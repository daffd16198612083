"""The blocks of a plant file that the service reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from connectors.sinks import OUTPUT_KINDS, InfluxSettings
from connectors.sources import SOURCE_KINDS
from twin.equipment.settings import Duration, Table, nearest
from twin.plant import KeyPath, Plant
from twin.units import DAY, HOUR


class ServiceSettings(Table):
    """The [service] block."""

    wait: Annotated[Duration, Field(le=HOUR)] = 0.25
    max_age: Annotated[Duration, Field(gt=0.0)] | None = None
    backfill: Duration = DAY


class StoreSettings(Table):
    """The [store] block."""

    keep_results: Annotated[Duration, Field(ge=HOUR)] = 400 * DAY
    keep_summaries: Annotated[Duration, Field(ge=HOUR)] = 3650 * DAY
    outbox_limit: Annotated[int, Field(ge=1)] = 2_000_000


@dataclass(frozen=True)
class LiveSettings:
    """Everything that the service takes from a plant file beyond its assets, checked. Connects to nothing."""

    service: ServiceSettings
    store: StoreSettings
    sources: Mapping[str, Any]  # by name
    outputs: Mapping[KeyPath, Any]  # by the key of their block

    @classmethod
    def of(cls, plant: Plant) -> "LiveSettings":
        document = plant.document
        sources = {name: plant.block_of_kind("sources", name, SOURCE_KINDS) for name in document.get("sources", {})}
        outputs: dict[KeyPath, Any] = {}
        if "influx" in document:
            outputs["influx",] = plant.block(("influx",), InfluxSettings)
        for name in document.get("outputs", {}):
            outputs["outputs", name] = plant.block_of_kind("outputs", name, OUTPUT_KINDS)
        if sources:
            _check_source_names(plant, sources)
        return cls(plant.block(("service",), ServiceSettings), plant.block(("store",), StoreSettings), sources, outputs)


def require_sources(plant: Plant) -> None:
    if not plant.document.get("sources"):
        raise plant.error(
            ("sources",),
            'the service needs a source of live readings, such as [sources.dcs] with kind = "opcua". '
            "For history files, use `twin replay`.",
        )


def _check_source_names(plant: Plant, sources: Mapping[str, Any]) -> None:
    for asset, settings in plant.assets.items():
        for signal, tag in settings.tags.items():
            key = ("assets", asset, "tags", signal, "source") if tag.source else ("assets", asset, "source")
            name = tag.source or settings.source
            if name is None and len(sources) > 1:
                raise plant.error(key, f"needed where there are several sources; expected one of: {', '.join(sources)}")
            if name is not None and name not in sources:
                raise plant.error(key, f"unknown source; {nearest(name, sources)}")
