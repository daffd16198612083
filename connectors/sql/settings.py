"""A `[sources.NAME]` block with `kind = "sql"`."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator

from connectors.archive.settings import QuerySettings, known_zone, unlimited

_COMMENT = r"\s|--[^\n]*\n|/\*.*?\*/|\("


def _check_url(url: str) -> str:
    if not re.match(r"\w+(\+\w+)?://", url.strip()):
        raise ValueError('expected a URL such as "postgresql://historian.example/plant" or "sqlite:///history.db"')
    return url.strip()


def _check_query(query: str) -> str:
    if not re.match(rf"(?:{_COMMENT})*+(select|with)\b", query, re.IGNORECASE | re.DOTALL):
        raise ValueError("expected a query that starts with SELECT or WITH")
    if not all(re.search(rf"(?<![:\w]):{name}\b", query) for name in ("start", "end")):
        raise ValueError("expected :start and :end, as in WHERE time >= :start AND time < :end")
    return unlimited(query.strip().removesuffix(";"))


class SqlSettings(QuerySettings):
    kind: Literal["sql"] = "sql"
    url: Annotated[str, AfterValidator(_check_url)]
    query: Annotated[str, AfterValidator(_check_query)]
    timezone: Annotated[str, AfterValidator(known_zone)] | None = None
    time_unit: Literal["s", "ms"] | None = None
