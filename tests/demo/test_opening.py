import random
import socket
from contextlib import suppress

import pytest
from django.core.management import CommandError, call_command

from evaluation.demo.folder import claim
from evaluation.demo.stage import open_stage
from evaluation.testbed import Ports
from vpki.errors import SecmaceError


def free_run(length):
    """The first of `length` free ports in a row, below those that the system hands out."""
    while True:
        with Ports() as ports, suppress(SecmaceError):
            first = random.randrange(20_000, 32_000)
            for port in range(first, first + length):
                ports.reserve(port)
            return first


def test_a_folder_with_other_things_is_refused_and_left_alone(tmp_path, monkeypatch):
    (tmp_path / "secmace.sqlite3").write_text("a real node")
    monkeypatch.setenv("SECMACE_HOME", str(tmp_path))
    with pytest.raises(CommandError, match="is not empty and is not a demo's"):
        call_command("demo", "--exit", "--port", "0")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a real node"]


def test_the_default_folder_is_not_the_users_node(tmp_path, monkeypatch):
    (tmp_path / ".secmace-demo").touch()
    monkeypatch.delenv("SECMACE_HOME")
    monkeypatch.setenv("HOME", str(tmp_path))
    with pytest.raises(CommandError, match=r"\.secmace-demo is not a folder"):
        call_command("demo", "--exit", "--port", "0")


def test_a_busy_port_is_named(tmp_path):
    first = free_run(30)
    with (
        socket.create_server(("127.0.0.1", first + 2)),
        pytest.raises(CommandError, match=f"port {first + 2}: Address already in use"),
    ):
        call_command("demo", "--home", tmp_path, "--port", str(first), "--exit")


def test_ports_follow_the_consoles_and_only_the_console_can_move(tmp_path):
    first = free_run(30)

    def ports(port):
        with claim(tmp_path, split=True, postgresql=False) as state:
            with open_stage(tmp_path, state, port, {}):
                state.has_tables = True
                state.save(tmp_path)
            main, *others = state.console_ports.values()
            return [main, *state.ports.values(), *others]

    assert ports(first) == ports(0) == ports(None) == list(range(first, first + 10))
    assert ports(first + 10) == [first + 10, *range(first + 1, first + 10)]
    with pytest.raises(SecmaceError, match="belongs to one of this demo's authorities"):
        ports(first + 1)


@pytest.mark.parametrize(
    ("split", "postgresql", "cause"), [(True, False, "has one node"), (False, True, "made without")]
)
def test_a_demo_is_not_reopened_in_another_form(tmp_path, split, postgresql, cause):
    with claim(tmp_path, split=False, postgresql=False) as state:
        state.has_tables = True
        state.save(tmp_path)
    with (
        pytest.raises(SecmaceError, match=cause),
        claim(tmp_path, split=split, postgresql=postgresql),
    ):
        pass
