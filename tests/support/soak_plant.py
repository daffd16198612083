"""The plant of the soak: `twin run` with three sources and four outputs on loopback, and what each was sent."""

import email
import email.policy
import json
import sys
import threading
import time
import zlib
from contextlib import ExitStack

import tomlkit
import urllib3
from aiosmtpd.controller import Controller
from paho.mqtt.client import CallbackAPIVersion, Client

from connectors.mqtt.sparkplug_schema import Payload
from connectors.outputs.messages import seconds
from tests.support.influx import InfluxServer
from tests.support.mosquitto import Mosquitto
from tests.support.opcua import ADDRESS, OpcUaProcess
from tests.support.servers import wait_until
from tests.support.service import Gateway, Repeating, ServiceProcess, fleet_text, healthy_values
from tests.support.tools import free_port
from tests.support.web_receiver import HANG_UP, Answer, WebReceiver

PERIOD = 0.25
SOURCES = {"ua": "dcs", "mq": "gateway", "sp": "edge"}
STORED_GAS_IN = 333.0  # only the edge node's history has it
WAL_ERROR = Answer(400, b'{"code": "invalid", "message": "write buffer error: error from wal: wal buffer full"}')


def lineage(key):
    """An asset's first key, also once it is renamed or has been put aside."""
    return key[:2]


def connected_client(stack, broker, topic, on_message, **session):
    client, subscribed = Client(CallbackAPIVersion.VERSION2, **session), threading.Event()
    client.on_connect = lambda *_: client.subscribe(topic, qos=1)
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = lambda _client, _data, message: on_message(message)
    client.reconnect_delay_set(0.1, 0.5)
    client.connect_async("127.0.0.1", broker.port)
    client.loop_start()
    stack.callback(client.loop_stop)
    stack.callback(client.disconnect)
    wait_until(subscribed.is_set)
    return client


class EdgeNode:
    """Sends compressed Sparkplug. While it is away it stores its values, and forwards them well after its birth."""

    def __init__(self, stack, broker):
        self._turn, self._seq, self._needs_birth = threading.RLock(), 0, True
        self._stored, self._forward_at, self._away = [], 0.0, False
        self._client = connected_client(stack, broker, "spBv1.0/plant/NCMD/edge", self._be_reborn)
        stack.enter_context(Repeating(self._report))

    def leave(self):
        with self._turn:
            self._away = True
            self._send("NDEATH", [])

    def come_back(self):
        with self._turn:
            self._away, self._needs_birth, self._forward_at = False, True, time.time() + 1.5

    @property
    def has_forwarded(self):
        return not self._stored

    def _be_reborn(self, _):
        self._needs_birth = True

    def _report(self, step):
        def metrics(values, **more):
            own = {"timestamp": int(1000 * time.time()), "datatype": 10, **more}
            return [{"name": tag.encode(), "double_value": value, **own} for tag, value in values.items()]

        with self._turn:
            values = healthy_values("sp", step)
            if self._away:
                self._stored += metrics(values | {"sp.GasIn": STORED_GAS_IN}, is_historical=True)
                return
            is_birth, self._needs_birth = self._needs_birth, False
            self._send("NBIRTH" if is_birth else "NDATA", metrics(values))
            if self._stored and time.time() > self._forward_at:
                self._send("NDATA", self._stored)
                self._stored = []

    def _send(self, kind, metrics):
        self._seq = 0 if kind == "NBIRTH" else (self._seq + 1) % 256
        body = Payload(timestamp=int(1000 * time.time()), seq=self._seq, metrics=metrics).SerializeToString()
        envelope = Payload(uuid=b"SPBV1.0_COMPRESSED", body=zlib.compress(body))
        self._client.publish(f"spBv1.0/plant/{kind}/edge", envelope.SerializeToString())


class SoakPlant(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.keys, self.changes = folder, {name: name for name in SOURCES}, {}
        self.refusing = set()  # the outputs that do
        self.published, self.mails = {}, []

    def start(self):
        self.influx = self.enter_context(InfluxServer(self.folder))
        self.proxy = self.enter_context(WebReceiver(self._forward_to_influx))
        self.webhook = self.enter_context(WebReceiver(lambda _: Answer(503 if "webhook" in self.refusing else 204)))
        self.post_office = Controller(self, "127.0.0.1", free_port(), ready_timeout=120.0)
        self.post_office.start()
        self.callback(self.post_office.stop)
        queue = "max_queued_messages 1000000"
        self.broker = self.enter_context(Mosquitto(self.folder / "in", settings=[queue]))
        self.out_broker = self.enter_context(
            Mosquitto(self.folder / "out", settings=[queue, "max_inflight_messages 5"])
        )
        connected_client(self, self.out_broker, "#", self._note_published, client_id="soak", clean_session=False)
        # One tag never comes, so that an alert stands throughout.
        values = {tag: value for tag, value in healthy_values("ua", 0).items() if tag != "ua.GasDP"}
        self.opcua = self.enter_context(OpcUaProcess(self.folder, values))
        self.enter_context(Gateway(self.broker, "mq"))
        self.edge = EdgeNode(self, self.broker)
        self.service = ServiceProcess(self.folder, self.text())
        self.service.command[:3] = [sys.executable, "-m", "tests.support.wrong_clock", self.folder / "clock"]
        self.set_clock(0.0)
        self.enter_context(self.service)
        self.service.wait_for(lambda: self.service.metric("twin_open_alerts"), "the standing alert")

    def text(self):
        broker = {"kind": "mqtt", "url": self.broker.url, "timeout": "2 s"}
        mail = {"url": f"smtp://127.0.0.1:{self.post_office.port}", "from": "a@example.com", "to": "b@example.com"}
        text = fleet_text(
            SOURCES,
            {"alerts.sensor_missing": {"delay": "0.5 s"}, **self.changes},
            period=f"{PERIOD} s",
            service={"backfill": "10 min", "max_age": "30 s"},
            sources={
                "dcs": {
                    "kind": "opcua",
                    "url": self.opcua.url,
                    "security": "none",
                    "address": ADDRESS,
                    "timeout": "2 s",
                },
                "gateway": broker | {"address": "plant/{tag}"},
                "edge": broker | {"topics": ["spBv1.0/plant/+/edge/#"]},
            },
            influx=self.influx.block() | {"url": self.proxy.url, "timeout": "2 s"},
            outputs={
                "out": broker | {"url": self.out_broker.url, "protocol": "5"},
                "hook": {"kind": "webhook", "url": self.webhook.url},
                "mail": {"kind": "email", "security": "none", **mail},
            },
        )
        document = tomlkit.parse(text).unwrap()
        document["assets"] = {self.keys[name]: table for name, table in document["assets"].items()}
        return tomlkit.dumps(document)

    def set_clock(self, error):
        (self.folder / "next clock").write_text(repr(error))
        (self.folder / "next clock").replace(self.folder / "clock")

    async def handle_DATA(self, server, session, envelope):
        if "mail" in self.refusing:
            return "451 try again later"
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default).get_content())
        return "250 OK"

    def _note_published(self, message):
        record = json.loads(message.payload)
        if record["measurement"] == "twin":
            self.published[lineage(record["asset"]), seconds(record)] = record["status"], record.get("gas_in")

    def _forward_to_influx(self, request):
        self.proxy.requests.clear()
        self.proxy.accepted.clear()
        if "influx" in self.refusing and request.body:
            return WAL_ERROR
        try:
            url, closing = self.influx.url + request.path, {"Connection": "close"}
            reply = urllib3.request("POST", url, body=request.body, headers=closing, retries=False, timeout=1.9)
        except urllib3.exceptions.HTTPError:
            return HANG_UP
        return Answer(reply.status, reply.data)
