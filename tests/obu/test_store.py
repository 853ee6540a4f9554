import sqlite3
import threading
import time
from contextlib import closing

import pytest

from obu.store import FILE_NAME, FileStore
from obu.store import file as stores
from obu.store.records import SpentTicket, TimeMark
from vpki.errors import SecmaceError, Unreachable
from vpki.period import Period

ONE, TWO = SpentTicket("one", Period(1, 2)), SpentTicket("two", Period(2, 3))


@pytest.fixture
def pair(tmp_path):
    first, second = FileStore(tmp_path / "obu", create=True), FileStore(tmp_path / "obu")
    yield first, second
    first.close()
    second.close()


def test_each_connection_sees_what_the_other_commits(pair):
    first, second = pair
    first.commit(ONE)
    assert second.all(SpentTicket) == first.all(SpentTicket) == [ONE]
    second.commit(TWO, drop=[ONE])
    assert first.all(SpentTicket) == [TWO]


def test_every_file_is_for_its_owner_alone(pair, tmp_path):
    with pair[0].exclusive():
        pair[0].commit(ONE)
    paths = [tmp_path / "obu", *(tmp_path / "obu").iterdir()]
    assert len(paths) == 5
    assert not [path for path in paths if path.stat().st_mode & 0o077]


def test_a_turn_keeps_others_out_until_it_ends(pair, monkeypatch):
    monkeypatch.setattr(stores, "LOCK_SECONDS", 0.1)
    first, second = pair
    with first.exclusive():
        with first.exclusive():
            pass
        with pytest.raises(Unreachable, match="busy"), second.exclusive():
            pass
        reader = threading.Thread(target=first.all, args=[SpentTicket])
        reader.start()
        reader.join(10)
        assert not reader.is_alive()
    with second.exclusive():
        second.commit(ONE)


def test_a_store_of_a_newer_release_is_refused(pair, tmp_path):
    database = sqlite3.connect(tmp_path / "obu" / FILE_NAME)
    database.execute(f"PRAGMA user_version = {stores.VERSION + 1}")
    database.close()
    with pytest.raises(SecmaceError, match="newer release"):
        FileStore(tmp_path / "obu")


def test_a_damaged_store_is_named_and_left_alone(tmp_path):
    (tmp_path / FILE_NAME).write_bytes(b"not a database" * 100)
    with pytest.raises(SecmaceError, match="not a database"):
        FileStore(tmp_path, create=True)
    assert (tmp_path / FILE_NAME).read_bytes() == b"not a database" * 100


def test_opening_creates_nothing(tmp_path):
    with pytest.raises(SecmaceError, match="holds no on-board unit"):
        FileStore(tmp_path / "absent")
    assert not list(tmp_path.iterdir())


def test_a_recent_revision_shows_this_process_at_once_and_others_in_a_moment(tmp_path):
    store, beside = FileStore(tmp_path, create=True), FileStore(tmp_path)
    first = store.recent_revision()
    beside.commit(TimeMark("", 1))
    assert (second := store.recent_revision()) != first
    with closing(sqlite3.connect(tmp_path / "obu.sqlite3")) as outside, outside:
        outside.execute("DELETE FROM record")
    time.sleep(stores.GLANCE_SECONDS)
    assert store.recent_revision() != second
