"""Lists a server's variables with their values."""

import base64
import uuid
from collections import deque
from pathlib import Path

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from connectors.opcua.session import content, in_chunks, is_good, read_all, session, status_name
from connectors.opcua.settings import OpcUaSettings, namespace_index, parse_address
from connectors.values import Found, Unreachable, quoted

MOST_NODES = 200_000  # visited in one walk
_NODES_PER_CALL = 8  # each may hold a continuation point, of which servers have few


async def browse(
    settings: OpcUaSettings, base_dir: Path, under: str | None, match: str, limit: int
) -> tuple[list[Found], bool]:
    """The variables whose path or address holds `match`, nearest first, and whether that is all of them."""
    async with session(settings, base_dir) as client:
        uris = await client.get_namespace_array()
        namespace, identifier = parse_address(under or f"i={ObjectIds.ObjectsFolder}")
        index = namespace_index(namespace, uris)
        start = ua.NodeId(identifier, index or 0)  # type: ignore[arg-type]
        if index is None or not is_good((await read_all(client, [start], AttributeIds.BrowseName))[0]):
            raise Unreachable(f"{settings.url} has no node {under}")
        variables: dict[ua.NodeId, str] = {}
        queue, seen = deque([(start, "")]), {start}
        while queue and len(variables) <= limit and len(seen) < MOST_NODES:
            parents = [queue.popleft() for _ in range(min(_NODES_PER_CALL, len(queue)))]
            for (_, path), children in zip(parents, await _children(client, [n for n, _ in parents]), strict=True):
                for child in children:
                    node = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
                    if node in seen or not _is_plant_data(child):
                        continue
                    seen.add(node)
                    child_path = f"{path}.{child.BrowseName.Name}".removeprefix(".")
                    queue.append((node, child_path))
                    wanted = match.casefold() in f"{child_path}\n{_address(node, uris)}".casefold()
                    if wanted and child.NodeClass == ua.NodeClass.Variable:
                        variables[node] = str(child.BrowseName.Name)
        nodes = list(variables)[:limit]
        values = await read_all(client, nodes, AttributeIds.Value)
    found = [
        Found(
            node.Identifier if isinstance(node.Identifier, str) else variables[node], _address(node, uris), _shown(data)
        )
        for node, data in zip(nodes, values, strict=True)
    ]
    return found, not queue and len(variables) <= limit


def _is_plant_data(child: ua.ReferenceDescription) -> bool:
    """Not the server's own diagnostics, a property such as a range, or a node on another server."""
    is_property = child.ReferenceTypeId == ua.NodeId(ua.Int32(ObjectIds.HasProperty))
    is_standard = child.NodeId.NamespaceIndex == 0 or (is_property and child.BrowseName.NamespaceIndex == 0)
    return not is_standard and not getattr(child.NodeId, "ServerIndex", 0)


async def _children(client: Client, parents: list[ua.NodeId]) -> list[list[ua.ReferenceDescription]]:
    async def ask(nodes: list[ua.NodeId]) -> list[ua.BrowseResult]:
        descriptions = [
            ua.BrowseDescription(
                NodeId=node,
                BrowseDirection=ua.BrowseDirection.Forward,
                ReferenceTypeId=ua.NodeId(ua.Int32(ObjectIds.HierarchicalReferences)),
                IncludeSubtypes=True,
                NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
                ResultMask=ua.BrowseResultMask.All,
            )
            for node in nodes
        ]
        request = ua.BrowseParameters(RequestedMaxReferencesPerNode=1000, NodesToBrowse=descriptions)
        request.View.Timestamp = ua.get_win_epoch()  # any other time asks for a past view, which few servers have
        return await client.uaclient.browse(request)

    families = []
    for parent, page in zip(parents, await in_chunks(ask, parents), strict=True):
        if status_name(page.StatusCode) == "BadNoContinuationPoints":
            (page,) = await ask([parent])
        children = list(page.References or ())
        while page.ContinuationPoint and page.References and len(children) < MOST_NODES:
            (page,) = await client.uaclient.browse_next(ua.BrowseNextParameters(False, [page.ContinuationPoint]))
            children += page.References or ()
        families.append(children)
    return families


def _address(node: ua.NodeId, uris: list[str]) -> str:
    index, name = node.NamespaceIndex, node.Identifier
    known = index < len(uris) and uris[index]
    namespace = "nsu=" + uris[index].replace(";", "%3B") if known else f"ns={index}"
    if isinstance(name, bytes):
        return f"{namespace};b={base64.b64encode(name).decode()}"
    return f"{namespace};{'g' if isinstance(name, uuid.UUID) else 'i' if isinstance(name, int) else 's'}={name}"


def _shown(data: ua.DataValue) -> str:
    if not is_good(data):
        return status_name(data.StatusCode)
    return f"{value:.7g}" if isinstance(value := content(data), float) else quoted(value)
