"""A `[sources.NAME]` block with `kind = "pi"`."""

from typing import Annotated, Literal

from pydantic import Field

from connectors.archive.settings import WebSettings


class PiSettings(WebSettings):
    kind: Literal["pi"] = "pi"
    server: Annotated[str, Field(min_length=1)]
    reports_on_change: bool = True
