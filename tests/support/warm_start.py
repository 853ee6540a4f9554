"""Starting nodes' processes by forking one that has the code loaded, which is most of their cost.

Each is still a real process and the test's own child, and reads its own settings after the fork.
The demo's, the guide's and the packages' tests start theirs in the ordinary way.
"""

import ctypes
import gc
import json
import mmap
import os
import runpy
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from importlib import import_module
from pathlib import Path

import django

LOADED = (
    *("secmace_site.dispatch", "secmace_site.urls", "ltca.urls", "pca.urls", "ra.urls"),
    *("celery.app.task", "gevent.threadpool", "gevent.socket", "gunicorn.arbiter"),
    *("psycopg2.extras", "django.db.backends.postgresql.base", "django.test"),
    *("authority.management.base", "operations.server", "operations.backups.recovering"),
    *("evaluation.testbed", "celery.fixups.django", "celery.app.trace", "prometheus_client"),
)
# Any other variable that differs could change how the interpreter or a library starts.
_READ_LATER = ("SECMACE_", "DATABASE_URL", "REDIS_URL", "PYTEST_", "SOFTHSM2_", "no_proxy")
_SETTINGS = "secmace_site.settings"
_DEATH_SIGNAL, _ADOPT_ORPHANS = 1, 36
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
_lock = threading.Lock()
_parents = {}


def start(command, *, env, **options):
    """In place of `subprocess.Popen`."""
    warm = _prctl and command[:2] == [sys.executable, "-m"] and "LD_PRELOAD" not in env
    warm = warm and "apply" not in command  # which changes the settings before it reads them
    return (_Forked if warm else subprocess.Popen)(command, env=env, **options)


def stop():
    for requests, parent in _parents.values():
        with requests:
            parent.kill()
            parent.stdout.close()
            parent.wait()


class _Forked(subprocess.Popen):
    def _execute_child(self, command, _program, _hook, _close, _pass, folder, env, *rest):
        pipes = rest[3:9]
        request = json.dumps([command[2:], str(folder), env]).encode()
        with _lock:
            parent = _warm_parent(env)
            _prctl(_ADOPT_ORPHANS, 1)
            try:
                socket.send_fds(parent, [request], [pipes[0], pipes[3], pipes[5]])
                self.pid, _adopted = int(parent.recv(32)), parent.recv(1)
            finally:
                _prctl(_ADOPT_ORPHANS, 0)
        self._child_created = True
        self._close_pipe_fds(*pipes)


def _warm_parent(env):
    fixed = {name: value for name, value in env.items() if not name.startswith(_READ_LATER)}
    if (key := frozenset(fixed.items())) not in _parents:
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:  # it ends when this socket does
            command, pipe = [sys.executable, "-m", __spec__.name], subprocess.PIPE
            _parents[key] = ours, subprocess.Popen(command, env=fixed, stdin=theirs, stdout=pipe)
    return _parents[key][0]


def _fork_on_request():
    """Returns in each new process, once the test has adopted it."""
    requests = socket.socket(fileno=os.dup(0))
    while True:
        request, streams, *_ = socket.recv_fds(requests, 2**20, 3)
        if not request:
            os._exit(0)
        if not (middle := os.fork()):
            middle = os.getpid()
            if child := os.fork():
                os.setpgid(child, child)
                requests.send(b"%d" % child)
                os._exit(0)
            break
        os.waitpid(middle, 0)
        requests.send(b".")
        for each in streams:
            os.close(each)
    requests.close()
    for number, each in enumerate(streams):
        os.dup2(each, number)
        os.close(each)
    while os.getppid() == middle:
        time.sleep(0.001)
    _prctl(_DEATH_SIGNAL, signal.SIGTERM)
    return json.loads(request)


def _load():
    environment = dict(os.environ)
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(SECMACE_HOME=home, DJANGO_SETTINGS_MODULE=_SETTINGS)
        django.setup()
        for name in dir(django.conf.settings):  # so that no module can keep this process's value
            if name.startswith(("SECMACE_", "REDIS_URL")):
                delattr(django.conf.settings, name)
        for name in LOADED:
            import_module(name)
        import_module("authority.storage.new_tables").migrations()
    # Nodes must share no memory. `_become_a_node` replaces the one mapping that an import makes.
    assert Path("/proc/self/maps").read_text().count("/dev/zero") == 1
    os.environ.clear()
    os.environ.update(environment)


def _become_a_node():
    import_module("authority.node.health")._stopping = mmap.mmap(-1, 1)
    import_module("operations.configuration.settings_file").find_node.cache_clear()
    del sys.modules[_SETTINGS]
    for name, value in vars(import_module(_SETTINGS)).items():
        if name.isupper():
            setattr(django.conf.settings, name, value)
    del django.db.connections.settings
    django.db.connections.__init__()
    django.setup()


def _main():
    gc.disable()
    _load()
    gc.freeze()
    gc.enable()
    sys.argv, folder, env = _fork_on_request()
    os.chdir(folder)
    os.environ.update(env)
    try:
        _become_a_node()
    except Exception:  # it must report its bad settings in its own way
        os.execv(sys.executable, [sys.executable, "-m", *sys.argv])
    if sys.argv[0] == "evaluation.testbed.shell":  # a benchmark starts nodes of its own from there
        import_module("evaluation.testbed.node").Node.start_process = staticmethod(start)
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _main()
