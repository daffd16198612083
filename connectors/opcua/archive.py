"""Reads a server's history for a replay."""

import asyncio
from collections.abc import AsyncGenerator, Iterator, Sequence
from pathlib import Path

import polars as pl
from asyncua import ua
from asyncua.ua.uaerrors import UaStatusCodeError

from connectors.archive.protocol import MOST_LISTED_TAGS, READINGS, check_listing
from connectors.opcua.browse import browse
from connectors.opcua.certificates import load_credentials
from connectors.opcua.history import recorded
from connectors.opcua.session import session, status_name
from connectors.opcua.settings import OpcUaSettings, namespace_index, parse_address
from connectors.values import address_of, quoted, tag_at

_NO_HISTORY = ("BadNodeId", "BadHistoryOperation", "BadNotReadable", "BadUserAccessDenied", "BadServiceUnsupported")


class OpcUaArchive:
    def __init__(self, settings: OpcUaSettings, base_dir: Path, timezone: str) -> None:
        load_credentials(settings, base_dir)
        self._settings, self._base_dir = settings, base_dir
        self._listed: list[str] = []
        self.absent: dict[str, str] = {}

    def read(self, tags: Sequence[str] | None, start: float, end: float) -> Iterator[pl.DataFrame]:
        with asyncio.Runner() as runner:
            pieces = self._read(tags, start, end)

            async def following() -> pl.DataFrame | None:
                return await anext(pieces, None)

            while (piece := runner.run(following())) is not None:
                yield piece

    def close(self) -> None:
        """Each read has a session of its own."""

    async def _read(self, tags: Sequence[str] | None, start: float, end: float) -> AsyncGenerator[pl.DataFrame]:
        settings, wanted = self._settings, await self._list() if tags is None else tags
        async with session(settings, self._base_dir) as client:
            uris = await client.get_namespace_array()
            for tag in wanted:
                address = address_of(tag, settings.address, settings.addresses)
                if (node := _node(address, uris)) is None:
                    self.absent[tag] = f"{quoted(address)} is not a node id of this server; `twin browse` lists them"
                    continue
                try:
                    # Some servers answer for an unknown node's history as if it were empty.
                    await client.get_node(node).read_node_class()
                    async for page in recorded(client, tag, node, start, end):
                        rows = [(round(1000 * (found.time or 0.0)), tag, found.value, None) for found in page]
                        yield pl.DataFrame(rows, READINGS, orient="row").fill_nan(None)
                except UaStatusCodeError as error:
                    if not (status := status_name(ua.StatusCode(error.code))).startswith(_NO_HISTORY):
                        raise
                    self.absent[tag] = f"{status} for {quoted(address)}"

    async def _list(self) -> list[str]:
        template, overrides = self._settings.address, self._settings.addresses
        if not self._listed and (template or not overrides):
            # A template may name the namespace by its index, while browsing gives its URI.
            own = (template or "").rpartition(";")[2] or None
            beginning = (own or "").partition("{")[0]
            found, _ = await browse(self._settings, self._base_dir, None, beginning, MOST_LISTED_TAGS + 1)
            check_listing(len(found))
            names = (entry.address.partition(";")[2] if own else entry.address for entry in found)
            self._listed = [tag for name in names if (tag := tag_at(name, own, {}))]
        return list(dict.fromkeys([*self._listed, *overrides]))


def _node(address: str, uris: list[str]) -> ua.NodeId | None:
    try:
        namespace, identifier = parse_address(address)
    except ValueError:
        return None
    index = namespace_index(namespace, uris)
    return None if index is None else ua.NodeId(identifier, index)  # type: ignore[arg-type]
