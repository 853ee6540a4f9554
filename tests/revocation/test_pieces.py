import importlib
import os
import random
from types import SimpleNamespace

import msgspec
import pytest
from django.apps import apps
from django.db import connection
from django.test.utils import CaptureQueriesContext

from authority.models import PublishedCrl, Revocation
from authority.node import snapshot
from authority.revocation import crls
from pca.models import Batch, CrlHead, CrlPiece
from pca.pieces import packing, publishing
from tests.keys.rolling import advance_to, generations, roll
from tests.revocation.probes import both_formats, identifiers, refused, secmace, signed_under
from tests.revocation.test_crls import get, revoked_batch
from vpki.errors import SecmaceError
from vpki.formats.registry import FORMATS
from vpki.keys import jws
from vpki.period import DAY, Period
from vpki.protocol import crl_pieces
from vpki.protocol.crl_pieces import AHEAD, HEAD_PATH, fingerprint, read_head
from vpki.protocol.messages import StatusPass


class Follower:
    """What a vehicle does. `poll` returns the bytes of body that it took."""

    def __init__(self, world, pca="pca-north"):
        self.world, self.pca, self.held, self.head = world, pca, {}, None

    def poll(self):
        publishing.publish_due(self.world.authority(self.pca), self.world.now)
        now, token = self.world.now, get(self.world, HEAD_PATH, self.pca).body
        head = read_head(token, self.world.directory.find(self.pca), now)
        head.require_to_follow(self.head.number if self.head else 0)
        held, self.held, self.head, size = self.held, {}, head, len(token)
        for piece in head.needed(Period(now, now + AHEAD)):
            if piece.name not in held:
                body = get(self.world, piece.path, self.pca).body
                held[piece.name], size = piece.read(body), size + len(body)
            self.held[piece.name] = held[piece.name]
        return size

    @property
    def listed(self):
        return frozenset().union(*self.held.values())


def cold(world, pca="pca-north"):
    follower = Follower(world, pca)
    follower.size = follower.poll()
    return follower


def prints(pseudonyms):
    return {fingerprint(FORMATS[p.format].crl_identifiers(p)) for p in pseudonyms}


def revoke(world, starts, pca="pca-north", lifetime=60):
    host = world.authority(pca)
    key = host.key_at(world.now).pk
    rows = [
        Revocation(
            key_id=key, serial=os.urandom(16), revoked_at=world.now, starts=t, expires=t + lifetime
        )
        for t in starts
    ]
    crls.revoke(host, rows, world.now)
    return rows


@both_formats
def test_a_revocation_is_in_the_next_head_without_waiting_for_the_crl(world, domain):
    follower = cold(world, f"pca-{domain}")
    assert not follower.head.pieces
    pseudonyms = revoked_batch(world, domain)
    follower.poll()
    assert follower.listed == prints(pseudonyms) and len(follower.listed) == 10


@both_formats
def test_a_pseudonym_is_listed_only_around_its_own_time(world, domain):
    pseudonyms, pca = revoked_batch(world, domain, ahead=18), f"pca-{domain}"
    assert not cold(world, pca).head.pieces
    advance_to(world, pseudonyms[0].period.start - AHEAD + 1)
    assert cold(world, pca).listed == prints(pseudonyms)
    advance_to(world, pseudonyms[-1].period.end - 1)
    assert cold(world, pca).listed == prints(pseudonyms)
    advance_to(world, pseudonyms[-1].period.end + 60)
    assert not cold(world, pca).head.pieces


def test_what_expired_before_the_revocation_is_never_listed(world):
    pseudonyms = world.vehicle().pseudonyms("pca-north")
    world.wait(150)
    world.run_case(pseudonyms[0].encoded, "revoke-pseudonyms")
    assert cold(world).listed == prints(pseudonyms[2:])


def test_a_day_of_revocations_costs_a_cold_vehicle_under_50_kb_and_a_poll_under_1(world):
    # A quarter of the day at the density of 100,000 a day. A head sees no further.
    rows = revoke(world, [world.now + n * DAY // 100_000 for n in range(25_000)])
    for seconds in (0, 20, 570, 1234):
        world.wait(seconds)
        follower, span = cold(world), Period(world.now, world.now + AHEAD)
        due = {r.serial[-6:] for r in rows if span.overlaps(Period(r.starts, r.expires))}
        assert len(due) > 4000 and due <= follower.listed
        assert follower.size < 40_000
        assert follower.poll() < 1000
    new = revoke(world, range(world.now, world.now + AHEAD, 60))
    assert follower.poll() < 1000 + 60 * 6
    assert {row.serial[-6:] for row in new} <= follower.listed


@pytest.mark.parametrize("burst", [1, 60, 600])
def test_pieces_stay_few_and_small_under_a_steady_stream(burst):
    rng, live, pieces, sent, revoked = random.Random(burst), {}, [], 0, 0
    each = 40 if burst < 100 else 8  # changes an interval
    for step in range(10 * each):
        now = step // each
        live = {entry: span for entry, span in live.items() if span[1] > now}
        for _ in range(burst + 5000 * (step == 0)):
            first = now + rng.randrange(8)
            live[rng.randbytes(6)], revoked = (first, first + 1), revoked + 1
        before, pieces = set(pieces), packing.repack(pieces, live)
        sent += sum(len(piece) for piece in pieces if piece not in before)
        assert len(pieces) <= packing.MOST_PIECES
        if step % each == 0:
            assert live.keys() <= frozenset().union(*pieces)
            assert sum(map(len, pieces)) <= 1.25 * len(live) + 64 * len(pieces)
    assert sent < 7 * revoked


def test_the_largest_head_is_under_1000_bytes(world):
    head = cold(world).head
    piece = crl_pieces.Piece("f" * 32, head.period, 1)
    full = crl_pieces.Head(head.pca, 1, 1, 2, head.period, 600, (piece,) * packing.MOST_PIECES)
    assert (
        len(crl_pieces.sign_head(full, world.authority("pca-north").key_at(world.now).signer))
        < 1000
    )


def test_nothing_new_costs_the_node_three_queries_and_no_new_head(world):
    revoked_batch(world)
    first, host = cold(world).head, world.authority("pca-north")
    world.wait(59)
    with CaptureQueriesContext(connection) as queries:
        publishing.publish_due(host, world.now)
    assert len(queries) == 3 and cold(world).head == first
    world.wait(1)
    second = cold(world).head
    assert second.number > first.number and second.pieces == first.pieces


def test_everyone_gets_the_same_bytes_with_cache_headers_and_no_validator(world):
    revoked_batch(world)
    [piece] = cold(world).head.pieces
    for path, cache in (
        (HEAD_PATH, "public, max-age=10, must-revalidate"),
        (piece.path, "public, max-age=86400, immutable"),
    ):
        answer = get(world, path)
        assert answer == get(world, path) and answer.headers["cache-control"] == cache
        assert not {"etag", "last-modified", "set-cookie", "vary"} & set(answer.headers)
    for name in ("0" * 32, "%00"):
        missing = get(world, f"{HEAD_PATH}/{name}")
        assert (missing.status, missing.headers["cache-control"]) == (404, "no-store")
    assert get(world, piece.path, "pca-south").status == 404


def test_a_piece_outlives_every_head_that_names_it(world):
    revoked_batch(world, ahead=5)
    old = cold(world).head
    revoked_batch(world, ahead=5)
    assert old.pieces[0] not in cold(world).head.pieces
    world.wait(old.next_update - world.now)
    cold(world)
    assert old.pieces[0].read(get(world, old.pieces[0].path).body)
    world.wait(60)
    cold(world)
    assert get(world, old.pieces[0].path).status == 404


def test_status_access_covers_the_head_and_the_pieces(world):
    revoked_batch(world)
    [piece] = cold(world).head.pieces
    secmace("status_access", "pseudonyms", "--pca", "pca-north")
    vehicle = world.vehicle()
    pseudonym = vehicle.pseudonyms("pca-north")[0]
    for path in (HEAD_PATH, piece.path):
        assert get(world, path).status == 401
        token = signed_under(world, vehicle, pseudonym, StatusPass, "pca-north")
        answer = get(world, path, Authorization=f"Pseudonym {token}")
        assert answer.status == 200 and answer.headers["cache-control"].startswith("private")


def test_a_cache_cannot_hide_a_revocation_unnoticed(world):
    pca, old = world.directory.find("pca-north"), cold(world).head
    token = get(world, HEAD_PATH).body
    revoked_batch(world)
    new = cold(world).head
    with refused("stale", "went back"):
        old.require_to_follow(new.number)
    with refused("stale"):
        read_head(token, pca, old.next_update + 1)
    with refused("clock-skew", "clock here says 1970"):
        read_head(token, pca, 5)
    with refused("untrusted"):
        read_head(token, world.directory.find("pca-south"), world.now)
    newer = get(world, HEAD_PATH).body
    with refused("bad-signature"):
        read_head(token.rpartition(b".")[0] + b"." + newer.rpartition(b".")[2], pca, world.now)
    body = get(world, new.pieces[0].path).body
    for wrong in (b"", body[:-6], bytes(6) + body[6:]):
        with refused("bad-signature"):
            new.pieces[0].read(wrong)


def test_a_signed_head_that_is_damaged_is_refused(world):
    revoked_batch(world)
    cold(world)
    host, signed = (
        world.authority("pca-north"),
        jws.parse(get(world, HEAD_PATH).body, "secmace-crl-head+jws"),
    )
    whole, signer = signed.unverified_payload, host.key_at(world.now).signer
    for payload in (b"", whole[:20], whole[:-1], b"\2" + whole[1:], whole[:-4] + b"\xff" * 4):
        token = jws.sign_bytes(payload, crl_pieces.HEAD_TYPE, signer, {"kid": signed.header["kid"]})
        with pytest.raises(SecmaceError, match=r"the CRL's pieces|pieces of a CRL"):
            read_head(token, host.entry, world.now)


def test_a_clock_that_jumps_ahead_and_back_leaves_no_harm(world):
    pseudonyms, follower = revoked_batch(world), cold(world)
    for jump in (2 * DAY, -2 * DAY):
        world.wait(jump)
        world.run_tasks("publish_crls")
        assert CrlHead.objects.get(pk=world.authority("pca-north").pk).this_update == world.now
        follower.poll()
    assert follower.head.this_update == world.now and follower.listed == prints(pseudonyms)
    world.wait(700)
    follower.poll()
    world.wait(700)
    follower.poll()
    assert not CrlPiece.objects.exists()


def test_numbers_still_rise_after_a_restore(world):
    follower = cold(world)
    backup = list(CrlHead.objects.values())
    for _ in range(5):
        revoke(world, [world.now])
        world.run_tasks("publish_crls")
        follower.poll()
    CrlHead.objects.all().delete()
    CrlHead.objects.bulk_create(CrlHead(**row) for row in backup)
    key = world.authority("pca-north").key_at(world.now)
    PublishedCrl.objects.filter(key_id=key.pk).delete()
    crls.publish(key, world.now, lowest=world.now + 300)
    before = follower.head.number
    follower.poll()
    assert follower.head.number > before


@both_formats
def test_entries_taken_back_from_a_crl_are_in_every_interval_until_they_expire(world, domain):
    pca, vehicle = f"pca-{domain}", world.vehicle(domain)
    pseudonyms = vehicle.pseudonyms(pca, vehicle.cell(12))
    listed, host = sorted(identifiers(pseudonyms)), world.authority(pca)
    if domain == "north":
        names = [{"serial": serial} for serial in listed]
    else:
        pairs = zip(listed[::2], listed[1::2], strict=True)
        names = [{"serial": os.urandom(20), "hashes": a + b} for a, b in pairs]
    shared = {"key_id": host.key_at(world.now).pk, "revoked_at": 1, "expires": world.now + 9000}
    crls.revoke(host, [Revocation(**name, **shared) for name in names], world.now)
    for _ in range(4):
        follower = cold(world, pca)
        assert prints(pseudonyms) <= follower.listed
        assert [piece.period.start <= world.now for piece in follower.head.pieces] == [True]
        world.wait(2999)


def test_one_head_serves_both_keys_of_a_rollover_though_one_is_lost(world, monkeypatch):
    advance_to(world, roll(world, "pca-north") - 600)
    pseudonyms = revoked_batch(world) + revoked_batch(world, ahead=2)
    assert generations(world, pseudonyms) == {1, 2}
    lost, signer_at = world.authority("pca-north").key_at(world.now).location, snapshot.signer_at

    def without_the_old_key(location, key_id):
        if location == lost:
            raise SecmaceError("the key is lost")
        return signer_at(location, key_id)

    monkeypatch.setattr(snapshot, "signer_at", without_the_old_key)
    assert cold(world).listed == prints(pseudonyms)


def test_a_slow_worker_cannot_replace_a_newer_head(world, monkeypatch):
    cold(world)
    first, later = revoked_batch(world), []

    def overtaken(*arguments):
        monkeypatch.setattr(publishing, "repack", packing.repack)
        later.extend(revoked_batch(world))
        publishing.publish_due(world.authority("pca-north"), world.now)
        return packing.repack(*arguments)

    monkeypatch.setattr(publishing, "repack", overtaken)
    publishing.publish_due(world.authority("pca-north"), world.now)
    head = read_head(get(world, HEAD_PATH).body, world.directory.find("pca-north"), world.now)
    assert head.pieces[0].read(get(world, head.pieces[0].path).body) == prints(first + later)


@both_formats
@pytest.mark.one_server
def test_an_upgrade_finds_the_starts_of_earlier_revocations(world, domain):
    pseudonyms = revoked_batch(world, domain, ahead=3)
    pairs = [(each.certificate, each.rnd) for each in Batch.objects.get().unpack()]
    Batch.objects.update(packed=b"\x01" + msgspec.msgpack.encode(pairs))  # as it was stored then
    Revocation.objects.update(starts=0)
    migration = importlib.import_module("pca.migrations.0002_crl_pieces")
    migration.note_starts(apps, SimpleNamespace(connection=connection))
    found = dict(Revocation.objects.values_list("serial", "starts"))
    assert found == {p.serial: p.period.start for p in pseudonyms}
