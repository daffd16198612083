"""A server in a process of its own, which tests can stop, kill, pause and start again on the same port."""

import socket
import subprocess
import time
from pathlib import Path

import psutil

from tests.support.tools import free_port

ROOT = Path(__file__).parents[2]


def wait_until(condition, what="the condition", seconds=60.0):
    """The first true result of `condition`."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds:g} s for {what() if callable(what) else what}"
        time.sleep(0.01)
    return result


class ServerProcess:
    command = ()

    def __init__(self, folder, port=None):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = port or free_port()
        self.log = self.folder / "log"
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def start(self):
        """Returns once it takes connections."""
        assert not self.running
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self.command, stdin=subprocess.PIPE, stdout=log, stderr=log, cwd=ROOT)
        try:
            wait_until(self._listening, f"{self.command[0]} to listen", 180.0)
        except BaseException:
            self.kill()
            raise
        return self

    def _listening(self):
        assert self.running, self.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        if self.running:
            self.resume()
            self.process.terminate()
            self.process.wait(60)
        self.kill()

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.communicate()
            self.process = None

    def restart(self):
        self.stop()
        return self.start()

    def pause(self):
        """Its connections stay open and silent, as when a cable is pulled."""
        psutil.Process(self.process.pid).suspend()

    def resume(self):
        psutil.Process(self.process.pid).resume()
