"""The program that the server tests start: a small WSGI application behind three listeners."""

import hashlib
import json
import os
import sys
import time
from pathlib import Path
from urllib.parse import unquote

from operations.server import Listener, bind, connection, serve, worker
from vpki.protocol.stations import SLOT_PATH

MEBIBYTE = bytes(1024 * 1024)


def wait_for(name):
    while not Path(name).exists():
        time.sleep(0.005)


def stream(gate):
    yield b"first"
    wait_for(gate)
    yield b"second"


def break_midway():
    yield b"half"
    raise RuntimeError("broken on purpose")


def application(environ, start_response):
    path, query = environ["PATH_INFO"], environ["QUERY_STRING"]
    if path == "/fail":
        raise RuntimeError("broken on purpose")
    if path in ("/stream", "/large", "/midway"):
        start_response("200 OK", [])
        return {"/stream": stream(query), "/large": [MEBIBYTE] * 24}.get(path) or break_midway()
    if path == "/echo-header":
        start_response("200 OK", [("Echo", unquote(query))])
        return []
    if path == "/hold" or (path == SLOT_PATH and query):
        Path(f"{query}.entered").touch()
        wait_for(query)
    if path == "/sleep":
        time.sleep(0.02)
    body = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH", 0)))
    certificate = environ["secmace.client_certificate"]
    seen = {name: value for name, value in environ.items() if isinstance(value, str | float)}
    seen |= {
        "certificate": certificate and certificate.hex(),
        "digest": hashlib.sha256(body).hexdigest(),
        "pid": os.getpid(),
    }
    answer = json.dumps(seen).encode()
    start_response("200 OK", [("Content-Length", str(len(answer)))])
    return [answer]


def note(name):
    with Path(name).open("a") as file:
        file.write(f"{os.getpid()}\n")


PROGRAM = "import os, sys; print(os.getpid(), file=open('schedulers', 'a'), flush=True); input()"
SCHEDULERS = {
    False: None,
    True: lambda: note("schedulers") or os.read(0, 1),
    "command": [sys.executable, "-c", PROGRAM],
}


def main(patience=10, connections=1000, scheduler=False, broken=False, **options):
    connection.PATIENCE, worker.MAX_CONNECTIONS = patience, connections
    listeners = [
        Listener("mutual", bind("127.0.0.1", 0), Path("tls.pem"), ask_client_certificate=True),
        Listener("public", bind("127.0.0.1", 0), Path("tls.pem")),
        Listener("plain", bind("127.0.0.1", 0), None),
        Listener("console", bind("127.0.0.1", 0), None),
    ]
    serve(
        lambda: note("loaded") or application,
        listeners,
        on_ready=lambda: print(json.dumps({x.name: x.socket.getsockname()[1] for x in listeners})),
        on_worker_start=lambda: int("broken") if broken else note("workers"),
        scheduler=SCHEDULERS[scheduler],
        **{"workers": 1, "threads": 2} | options,
    )


if __name__ == "__main__":
    try:
        main(**json.loads(sys.argv[1]))
    finally:
        note("returned")
