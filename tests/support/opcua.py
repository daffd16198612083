"""A real asyncua server on loopback, in a thread or in a process of its own. Its nodes are `nsu=urn:plant;s=TAG`."""

import asyncio
import json
import logging
import sys
import threading
from datetime import UTC, datetime
from pathlib import Path

from asyncua import Server, ua

from tests.support.servers import ServerProcess, wait_until
from tests.support.tools import free_port

NAMESPACE = "urn:plant"
ADDRESS = f"nsu={NAMESPACE};s={{tag}}"


def data_value(value, time="now", status="Good"):
    """`time` is in s since 1970, or None for no time stamp. `status` is the name of a status code."""
    stamp = datetime.now(UTC) if time == "now" else None if time is None else datetime.fromtimestamp(time, UTC)
    return ua.DataValue(ua.Variant(value), ua.StatusCode(getattr(ua.StatusCodes, status)), SourceTimestamp=stamp)


class OpcUaServer:
    """`with OpcUaServer({"T1": 20.0}) as server:` runs it in a thread. Values and history outlast `restart()`.

    `earlier_namespaces` shift the plant's namespace index, and `prepare` is awaited with the server before it starts.
    """

    def __init__(self, values=(), *, port=None, history=False, earlier_namespaces=(), prepare=None):
        self.port = port or free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.values, self.history = dict(values), history
        self.earlier_namespaces, self.prepare = earlier_namespaces, prepare
        self.server = self._loop = None
        self.running = False

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
        self.call(self._end_leftover_tasks())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _end_leftover_tasks(self):
        if tasks := [task for task in asyncio.all_tasks() if task is not asyncio.current_task() and task.cancel()]:
            await asyncio.wait(tasks, timeout=10)

    def call(self, coroutine):
        """Run a coroutine in the server's thread."""
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(180)

    def start(self):
        if self._loop is None:
            self._loop = asyncio.new_event_loop()
            self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
            self._thread.start()
            self.call(self._build())
        self.call(self.server.start())
        self.running = True
        return self

    async def _build(self):
        self.server = Server()
        await self.server.init()
        self.server.set_endpoint(self.url)
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        for uri in self.earlier_namespaces:
            await self.server.register_namespace(uri)
        self.index = await self.server.register_namespace(NAMESPACE)
        self.folder = await self.server.nodes.objects.add_folder(ua.NodeId("Plant folder", self.index), "Plant")
        self.nodes, self._parent = {}, self.folder
        await self._write(self.values)
        if self.prepare:
            await self.prepare(self.server)

    def stop(self):
        if self.running:
            self.call(self.server.stop())
            self.running = False

    def restart(self):
        self.stop()
        return self.start()

    def write(self, values, time="now", status="Good"):
        """Set tags, adding those that are new."""
        self.call(self._write(values, time, status))

    async def _write(self, values, time="now", status="Good"):
        for tag, value in values.items():
            if new := tag not in self.nodes:
                if len(self.nodes) % 100 == 99:  # asyncua searches a whole folder for each node that it adds
                    self._parent = await self.folder.add_folder(self.index, f"From {len(self.nodes)}")
                name = ua.QualifiedName(tag, self.index)
                self.nodes[tag] = await self._parent.add_variable(ua.NodeId(tag, self.index), name, value)
            await self.server.write_attribute_value(self.nodes[tag].nodeid, data_value(value, time, status))
            if new and self.history:
                await self.server.historize_node_data_change(self.nodes[tag], period=None)


class OpcUaProcess(ServerProcess):
    """The same server with stop, kill, pause, resume and restart. It starts again with `values`, and no history."""

    def __init__(self, folder, values=(), *, port=None, history=False, earlier_namespaces=()):
        super().__init__(Path(folder) / "opcua", port)
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.values, self.history, self.earlier_namespaces = dict(values), history, earlier_namespaces
        self.command = [sys.executable, "-m", "tests.support.opcua", self.folder / "settings.json"]

    def settings(self):
        return {key: getattr(self, key) for key in ("values", "port", "history", "earlier_namespaces")}

    def start(self):
        (self.folder / "settings.json").write_text(json.dumps(self.settings()))
        return super().start()

    def write(self, values, time="now", status="Good", wait=True):
        """Set tags, adding those that are new. While it is down they are kept for the next start."""
        self.values.update(values)
        if self.running:
            done = self.log.read_bytes().count(b"written\n")
            self.process.stdin.write(json.dumps([values, time, status]).encode() + b"\n")
            self.process.stdin.flush()
            wait_until(lambda: not wait or self.log.read_bytes().count(b"written\n") > done, self.log.read_text)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with OpcUaServer(**json.loads(Path(sys.argv[1]).read_text())) as running:
        for line in sys.stdin:  # ends with the test's process, however that ends
            running.write(*json.loads(line))
            print("written", flush=True)
