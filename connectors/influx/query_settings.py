"""A `[sources.NAME]` block with `kind = "influx"`."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from connectors.archive.settings import QuerySettings, WebSettings, unlimited


def _check_query(query: str) -> str:
    query = query.strip().removesuffix(";")
    # InfluxDB 1 has no read-only request, so nothing that could write is let through, even inside quotes.
    if not re.match(r"select\b", query, re.IGNORECASE) or re.search(r";|(?<![a-z_])into\b", query, re.IGNORECASE):
        raise ValueError("expected one SELECT in InfluxQL, without INTO or a semicolon")
    if not ("$start" in query and "$end" in query):
        raise ValueError("expected $start and $end, as in WHERE time >= $start AND time < $end")
    return unlimited(query)


class InfluxSourceSettings(WebSettings, QuerySettings):
    kind: Literal["influx"] = "influx"
    bucket: Annotated[str, Field(min_length=1)]
    query: Annotated[str, AfterValidator(_check_query)]
