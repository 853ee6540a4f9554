"""A client of the unit's socket that does as little as one in C would."""

import re
import socket
from collections.abc import Iterable

from vpki.errors import SecmaceError

_HEAD = re.compile(rb"HTTP/1.1 (\d+).*?Content-Length: (\d+).*?\r\n\r\n", re.S)
_ANY_AGE = b"?max_age=86400"  # the messages are made beforehand


def batch_of(messages: Iterable[str]) -> bytes:
    return b"".join(len(each).to_bytes(4) + each for each in map(bytes.fromhex, messages))


class RadioStack:
    def __init__(self, path: str) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.settimeout(30)
        self._socket.connect(path)

    def close(self) -> None:
        self._socket.close()

    def sign(self, payload: bytes) -> None:
        self._post(b"/v1/sign?psid=36", payload)

    def verify_one(self, message: bytes) -> None:
        self._post(b"/v1/verify" + _ANY_AGE, message)

    def verify(self, batch: bytes, count: int) -> None:
        answer = self._post(b"/v1/verify-batch" + _ANY_AGE, batch)
        if answer.count(b'"valid":true') != count:
            raise SecmaceError(f"the unit refused a sound message: {answer[-300:]!r}")

    def _post(self, target: bytes, body: bytes) -> bytes:
        request = b"POST %b HTTP/1.1\r\nContent-Length: %d\r\n\r\n%b" % (target, len(body), body)
        self._socket.sendall(request)
        answer = b""
        while not ((head := _HEAD.match(answer)) and len(answer) >= head.end() + int(head[2])):
            if not (more := self._socket.recv(1 << 17)):
                raise SecmaceError("the unit has closed its socket")
            answer += more
        if head[1] != b"200":
            raise SecmaceError(f"the unit answered {answer[head.end() :].decode()}")
        return answer[head.end() :]
