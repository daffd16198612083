"""An HTTP server on loopback that answers as a test tells it to, and notes what it was sent."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple


class Request(NamedTuple):
    path: str
    headers: dict
    body: bytes


class Answer(NamedTuple):
    status: int = 204
    body: bytes = b""
    headers: dict = {}


HANG_UP = Answer(0)
SILENCE = Answer(-1)


class WebReceiver:
    """`answer` takes a Request and gives an Answer. `accepted` holds the requests that were given a 2xx."""

    def __init__(self, answer=lambda request: Answer(), tls=None):
        self.answer, self.requests, self.accepted = answer, [], []
        self._closing = threading.Event()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                request = Request(self.path, dict(self.headers), body)
                receiver.requests.append(request)
                answer = receiver.answer(request)
                if answer is SILENCE:
                    receiver._closing.wait()
                if answer.status <= 0:
                    return
                if answer.status < 300:
                    receiver.accepted.append(request)
                self.send_response(answer.status)
                for name, value in {
                    "Content-Length": len(answer.body),
                    "Connection": "close",
                    **answer.headers,
                }.items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(answer.body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()
