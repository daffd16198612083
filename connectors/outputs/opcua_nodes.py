"""The address space of the OPC UA output: a folder per asset, with a variable per result column and alert."""

import math
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from asyncua import Node, Server, ua

from connectors.outputs.messages import Message, path

NAMESPACE = "urn:heat-twin"
_TEXT_COLUMNS = ("status", "note", "advice")
_NO_COLUMNS = ("measurement", "time", "asset")
_TYPES = {
    float: ua.VariantType.Double,
    str: ua.VariantType.String,
    bool: ua.VariantType.Boolean,
    int: ua.VariantType.Int32,
    datetime: ua.VariantType.DateTime,
}
_Key = tuple[str, ...]


class AssetNodes:
    def __init__(self, server: Server, namespace: int, asset: str) -> None:
        self._server, self._namespace, self._asset = server, namespace, asset
        self._nodes: dict[_Key, Node] = {}
        self._columns: dict[str, type] = {}
        self._alerts: dict[tuple[str, str], bool] = {}
        self._stale_at = -math.inf  # on the monotonic clock
        self._shown_as_fresh = False

    async def declare(self, columns: Mapping[str, str], alerts: Mapping[tuple[str, str], bool]) -> None:
        """Adds the nodes ahead of their first values: many clients never ask again for a node that was missing."""
        for name, unit in columns.items():
            await self._add_column(name, float, unit)
        for name in _TEXT_COLUMNS:
            await self._add_column(name, str)
        await self._variable(("time",), datetime)
        await self._variable(("alerts_raised",), int)
        for (alert, subject), raised in alerts.items():
            await self.set_alert(alert, subject, raised)

    async def set_alert(self, alert: str, subject: str, raised: bool) -> None:
        self._alerts[alert, subject] = raised
        await self._variable(_alert_key(alert, subject), bool)
        if self._shown_as_fresh:
            await self._write_alerts(datetime.now(UTC))

    async def show(self, row: Message, seconds_left: float) -> None:
        moment = datetime.fromisoformat(row["time"])
        for name, value in row.items():
            if name not in self._columns and name not in _NO_COLUMNS:
                await self._add_column(name, str if isinstance(value, str) else float)
        await self._write(("time",), datetime, moment, moment)
        self._stale_at, self._shown_as_fresh = time.monotonic() + seconds_left, True
        if seconds_left <= 0.0:
            await self.expire()
            return
        for name, kind in self._columns.items():
            # A text that is left out has nothing to say; a number that is left out is unknown.
            await self._write((name,), kind, row.get(name, "" if kind is str else None), moment)
        await self._write_alerts(moment)

    async def expire(self) -> None:
        """Once the last result is stale, everything but its time turns Bad."""
        if self._shown_as_fresh and time.monotonic() >= self._stale_at:
            self._shown_as_fresh = False
            for key in [*((name,) for name in self._columns), *self._alert_values()]:
                if key in self._nodes:
                    await self._spoil(self._nodes[key], ua.StatusCodes.BadNoCommunication, datetime.now(UTC))

    def _alert_values(self) -> dict[_Key, bool | int]:
        each = {_alert_key(*name): raised for name, raised in self._alerts.items()}
        return {**each, ("alerts_raised",): sum(each.values())}

    async def _write_alerts(self, moment: datetime) -> None:
        for key, value in self._alert_values().items():
            await self._write(key, type(value), value, moment)

    async def _add_column(self, name: str, kind: type, unit: str = "") -> None:
        self._columns[name] = kind
        variable = await self._variable((name,), kind)
        if unit:
            description = ua.DataValue(ua.Variant(ua.LocalizedText(f"in {unit}")))
            await variable.write_attribute(ua.AttributeIds.Description, description)

    async def _write(self, key: _Key, kind: type, value: Any, moment: datetime) -> None:
        variable = await self._variable(key, kind)
        if value is None:
            await self._spoil(variable, ua.StatusCodes.BadNoData, moment)
        else:
            variant = ua.Variant(float(value) if kind is float else value, _TYPES[kind])
            await self._store(variable, variant, ua.StatusCodes.Good, moment)

    async def _spoil(self, variable: Node, status: int, moment: datetime) -> None:
        await self._store(variable, ua.Variant(), status, moment)

    async def _store(self, variable: Node, variant: ua.Variant, status: Any, moment: Any) -> None:
        now: Any = datetime.now(UTC)
        value = ua.DataValue(variant, ua.StatusCode(status), SourceTimestamp=moment, ServerTimestamp=now)
        await self._server.write_attribute_value(variable.nodeid, value)

    async def _variable(self, key: _Key, kind: type) -> Node:
        if key not in self._nodes:
            parent = await self._folder(key[:-1])
            data_type = ua.NodeId.from_string(f"i={_TYPES[kind].value}")
            self._nodes[key] = await parent.add_variable(*self._names(key), ua.Variant(), datatype=data_type)
            await self._spoil(self._nodes[key], ua.StatusCodes.BadWaitingForInitialData, datetime.now(UTC))
        return self._nodes[key]

    async def _folder(self, key: _Key) -> Node:
        if key not in self._nodes:
            parent = await self._folder(key[:-1]) if key else self._server.nodes.objects
            self._nodes[key] = await parent.add_folder(*self._names(key))
        return self._nodes[key]

    def _names(self, key: _Key) -> tuple[ua.NodeId, ua.QualifiedName]:
        identifier: Any = path(self._asset, *key)
        namespace: Any = self._namespace
        return ua.NodeId(identifier, namespace), ua.QualifiedName((self._asset, *key)[-1], namespace)


def _alert_key(alert: str, subject: str) -> _Key:
    return "alerts", f"{alert}.{subject}" if subject else alert
