import os
import socket
import subprocess
from contextlib import contextmanager

from evaluation.testbed.ports import Ports
from tests.support.programs import require_program
from tests.support.waiting import wait_for


@contextmanager
def pgbouncer(postgres):
    """In transaction mode, before all of the server's databases. Yields its port."""
    with Ports() as ports:
        port, settings = ports.reserve(), postgres.folder / "bouncer.ini"
        settings.write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port} user=secmace\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
            # So that no state of a session survives its transaction, as under load.
            "pool_mode = transaction\nserver_reset_query_always = 1\n"
        )
        settings.chmod(0o644)
        user = ["-u", "nobody"] * (os.getuid() == 0)
        with subprocess.Popen([require_program("pgbouncer"), "-q", *user, settings]) as bouncer:
            try:
                wait_for(lambda: _listens(port), "PgBouncer")
                yield port
            finally:
                bouncer.terminate()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
