"""The tables of the plant file that say where results go. Each has `sink(name, base_dir)`."""

from pydantic import BaseModel

from connectors.influx.settings import InfluxSettings

__all__ = ["OUTPUT_KINDS", "InfluxSettings"]

# `[outputs.NAME]` tables, by their `kind`.
OUTPUT_KINDS: dict[str, type[BaseModel]] = {}
