"""A radio stack's side of the socket, by Python's own HTTP client."""

import http.client
import json
import socket
from contextlib import closing


def connect(path):
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(5)
    connection.connect(str(path))
    return connection


def batch(*messages):
    return b"".join(len(message).to_bytes(4) + message for message in messages)


class Stack:
    def __init__(self, path, cleanup):
        self.path, self._cleanup = path, cleanup
        self._http = self._open()

    def ask(self, target, body=None, method=None):
        self._http.request(method or ("GET" if body is None else "POST"), target, body)
        answer = self._http.getresponse()
        answer.body = answer.read()
        return answer

    def json(self, target, body=None):
        return json.loads(self.ask(target, body).body)

    def sign(self, query="psid=36", payload=b"cam"):
        answer = self.ask(f"/v1/sign?{query}", payload)
        assert answer.status == 200, answer.body
        return answer.body

    def verify(self, message):
        return self.json("/v1/verify", message)

    def raw(self):
        return self._cleanup.enter_context(connect(self.path))

    def events(self):
        (http := self._open()).request("GET", "/v1/events")
        answer = self._cleanup.enter_context(http.getresponse())
        assert answer.headers["Content-Type"] == "text/event-stream"
        return _events(answer)

    def _open(self):
        connection = self._cleanup.enter_context(closing(http.client.HTTPConnection("localhost")))
        connection.sock = connect(self.path)
        return connection


def _events(lines):
    for line in lines:
        if line.startswith(b"event: "):
            yield line[7:].decode().strip(), json.loads(next(lines).removeprefix(b"data: "))
