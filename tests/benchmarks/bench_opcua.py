"""The OPC UA rate that one process holds, and the cost of decoding MQTT payloads.

A real asyncua server runs in a second process. It is slower than the client, so the client's limit is worked out from
the CPU time that it spends per value.
"""

import json
import tempfile
import time
from pathlib import Path

from connectors.mqtt.payloads import Decoder
from connectors.mqtt.routing import Router
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.sparkplug import EdgeNodes
from connectors.mqtt.sparkplug_schema import Payload
from tests.support.listening import Recorder, listening
from tests.support.opcua import ADDRESS, OpcUaProcess

TAGS, ROUNDS = 10_000, 10


class Counting(Recorder):
    count = 0

    def readings(self, readings):
        self.count += len(readings)


def opcua(folder):
    tags = [f"T{number}" for number in range(TAGS)]
    with OpcUaProcess(folder, dict.fromkeys(tags, 0.0)) as server:
        block = {"kind": "opcua", "url": server.url, "security": "none", "address": ADDRESS, "timeout": "120 s"}
        began = time.perf_counter()
        with listening(block, tags, recorder=Counting()) as heard:
            heard.wait(lambda: heard.count == TAGS)
            print(f"OPC UA: {TAGS:,} tags subscribed and read in {time.perf_counter() - began:.1f} s")
            began, cpu, own_cpu = time.perf_counter(), time.process_time(), time.thread_time()
            for number in range(1, ROUNDS + 1):
                server.write(dict.fromkeys(tags, float(number)))
            heard.wait(lambda: heard.count == TAGS * (ROUNDS + 1))
            wall = time.perf_counter() - began
            cpu = time.process_time() - cpu - (time.thread_time() - own_cpu)  # without this thread's writing
            assert not heard.losses
    values = TAGS * ROUNDS
    print(f"OPC UA: {values / wall:,.0f} values/s held, none lost, on {cpu / wall:.0%} of a core")
    print(f"OPC UA: {1e6 * cpu / values:.1f} us of CPU a value, so about {values / cpu:,.0f} values/s on a whole core")


def mqtt():
    tags = [f"T{number}" for number in range(100)]
    decoder, nodes = Decoder(MqttSettings(url="mqtt://127.0.0.1", topics=["#"])), EdgeNodes(["#"])
    kepware = json.dumps({"values": [{"id": tag, "v": 1.5, "q": True, "t": 1.7e12} for tag in tags]}).encode()
    edge = Payload(metrics=[{"name": tag.encode(), "double_value": 1.5} for tag in tags]).SerializeToString()
    for name, handle in {
        "a number per topic": lambda router: router.deliver("T1", decoder.decode(b"350.5")),
        "Kepware": lambda router: router.deliver("plant/data", decoder.decode(kepware)),
        "Sparkplug": lambda router: router.deliver_edge(*nodes.receive("spBv1.0/plant/NDATA/edge", edge, 0.0)),
    }.items():
        heard = Counting()
        router, began = Router({tag: tag for tag in tags}, "per topic" in name, heard), time.process_time()
        while heard.count < 50_000:
            handle(router)
        print(f"MQTT, {name}: {1e6 * (time.process_time() - began) / heard.count:.1f} us a value to decode and route")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        opcua(Path(scratch))
    mqtt()
