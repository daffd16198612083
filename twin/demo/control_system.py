"""A real OPC UA server on loopback, which stands in for the plant's control system."""

import asyncio
import socket
import threading
from collections.abc import Coroutine, Mapping
from datetime import UTC, datetime
from typing import Any, Self

from asyncua import Server, ua

from twin.demo.simulated_plant import NAMESPACE


class ControlSystem:
    """Runs in a thread of its own from `with` on. Its nodes are `nsu=NAMESPACE;s=TAG`."""

    def __init__(self) -> None:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.url = f"opc.tcp://127.0.0.1:{probe.getsockname()[1]}"
        self._server, self._loop = Server(), asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="simulated control system", daemon=True)
        self._nodes: dict[str, Any] = {}

    def __enter__(self) -> Self:
        self._thread.start()
        self._wait_for(self._start())
        return self

    def __exit__(self, *_: object) -> None:
        self._wait_for(self._server.stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def publish(self, values: Mapping[str, float], time: float) -> None:
        self._wait_for(self._write(values, datetime.fromtimestamp(time, UTC)))

    def _wait_for(self, work: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _start(self) -> None:
        await self._server.init()
        self._server.set_endpoint(self.url)
        self._server.set_server_name("heat-twin demo (simulated)")
        self._server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        self._index = await self._server.register_namespace(NAMESPACE)
        self._folder = await self._server.nodes.objects.add_folder(self._index, "Simulated plant")
        await self._server.start()

    async def _write(self, values: Mapping[str, float], time: Any) -> None:
        for tag, value in values.items():
            if tag not in self._nodes:
                self._nodes[tag] = await self._folder.add_variable(
                    f"ns={self._index};s={tag}", f"{self._index}:{tag}", value
                )
            stamped = ua.DataValue(ua.Variant(value), SourceTimestamp=time)
            await self._server.write_attribute_value(self._nodes[tag].nodeid, stamped)
