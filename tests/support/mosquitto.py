"""A real Mosquitto on loopback."""

import getpass
import logging
import subprocess
from pathlib import Path

from paho.mqtt import publish

from tests.support.servers import ServerProcess
from tests.support.tools import need

# paho's publish.multiple logs its own disconnection as an error.
logging.getLogger("paho.mqtt.client").setLevel(logging.CRITICAL)


class Mosquitto(ServerProcess):
    """`with Mosquitto(tmp_path) as broker:` runs it. Lasting sessions and retained messages survive a restart.

    `users` maps names to passwords and shuts out everyone else; `settings` are further lines of mosquitto.conf.
    """

    def __init__(self, folder, *, users=None, acl=None, settings=(), port=None):
        super().__init__(Path(folder) / "mosquitto", port)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.users = users or {}
        lines = [
            f"user {getpass.getuser()}",
            "persistence true",
            f"persistence_location {self.folder}/",
            "set_tcp_nodelay true",
            f"allow_anonymous {'false' if users else 'true'}",
        ]
        if users:
            passwords = self.folder / "passwords"
            passwords.write_text("".join(f"{name}:{password}\n" for name, password in users.items()))
            passwords.chmod(0o600)
            subprocess.run([need("mosquitto_passwd", "mosquitto"), "-U", passwords], check=True, capture_output=True)
            lines.append(f"password_file {passwords}")
        if acl:
            (self.folder / "acl").write_text(acl)
            lines.append(f"acl_file {self.folder / 'acl'}")
        configuration = self.folder / "mosquitto.conf"
        configuration.write_text("\n".join([*lines, f"listener {self.port} 127.0.0.1", *settings, ""]))
        self.command = [need("mosquitto", "mosquitto"), "-c", configuration]

    def publish(self, topic, payload, *, retain=False):
        self.publish_all([(topic, payload)], retain=retain)

    def publish_all(self, messages, *, retain=False):
        """Send (topic, payload) pairs at QoS 1, as the first user. Returns once the broker has them all."""
        auth = next(({"username": name, "password": password} for name, password in self.users.items()), None)
        messages = [(topic, payload, 1, retain) for topic, payload in messages]
        publish.multiple(messages, "127.0.0.1", self.port, auth=auth)
