"""Our AA serves the stations of another maker's EA."""

import time

import pytest
from django.core.management import CommandError

from operations.server.threads import DEADLINE
from pca.models import Batch
from tests.console.scene import Scene, text_of
from tests.etsi.rig import AA, EA
from tests.other_pkis.partners import confirming
from tests.revocation.probes import crl, identifiers, listed, secmace
from vpki.etsi.content import decode_signed
from vpki.formats.registry import read_pseudonym
from vpki.its.messages import decode_signed_data
from vpki.period import DAY
from vpki.protocol.evidence import verify_evidence


def test_it_serves_them_only_while_their_ea_is_trusted(endpoint, their_ea):
    station = their_ea.station()
    assert endpoint.authorize(station).code == 10
    assert not their_ea.requests
    their_ea.trusted()
    request = station.authorization(endpoint.world.now)
    ticket = endpoint.send(AA, request).certificate
    assert endpoint.world.directory.verify_pseudonym(read_pseudonym(ticket.encoded)).pca.name == AA
    [asked] = their_ea.requests
    decode_signed_data(asked).verify(endpoint.certificate(AA))
    assert ticket.key.point[1:] not in asked and station.credential.id not in asked

    their_ea.code = 13  # a lost answer does not depend on the EA
    assert endpoint.send(AA, request).certificate == ticket
    assert [x["name"] for x in secmace("partner", "list", "--at", AA)["partners"]] == ["Alpha EA"]
    secmace("partner", "withdraw", "alpha ea", "--at", AA)
    assert endpoint.authorize(station).code == 10


def test_a_ticket_keeps_inside_what_the_ea_has_confirmed(endpoint, their_ea):
    station, now = their_ea.trusted().station(), endpoint.world.now
    for confirmed, slot in [
        (confirming(), (0, 60)),
        (confirming(now - 600, 1, "hours"), (0, 60)),
        (confirming(now + 600, 1, "hours"), (600, 660)),
        (confirming(now + 610, 20), (610, 630)),
    ]:
        their_ea.confirms = confirmed
        assert endpoint.slot(station) == slot
    for confirmed, code in [
        (confirming(now - 60, 60), 25),
        (confirming(now + 600, 0), 25),
        (confirming(now + 9 * DAY, 60), 26),
        (confirming(psid=37), 25),
    ]:
        their_ea.confirms = confirmed
        assert endpoint.authorize(station).code == code
    their_ea.confirms = confirming()
    assert endpoint.authorize(station, psids=[36, 140]).code == 12


def test_the_eas_refusal_is_passed_on_and_a_bad_answer_earns_nothing(endpoint, their_ea, server):
    station = their_ea.trusted().station()
    for name, value, code in [
        ("code", 9, 22),
        ("code", 13, 26),
        ("code", 14, 25),
        ("code", 200, 25),
        ("signer", their_ea.maker.aa, 13),
        ("about", b"another request", 13),
        ("confirms", b"", 13),
        ("confirms", b"\x24\0", 13),
    ]:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(their_ea, name, value)
            assert endpoint.authorize(station).code == code, name
    for answer in (None, b"", b"<html>"):
        server.answers["/ea"] = answer
        assert endpoint.authorize(station).code == 13
    assert not Batch.objects.exists()


def test_an_ea_that_its_root_has_revoked_is_refused(endpoint, their_ea, tmp_path):
    station, maker = their_ea.trusted().station(), their_ea.maker
    for content, code in ((maker.root.encoded, 0), (maker.crl(their_ea.holder), 11)):
        (tmp_path / "file").write_bytes(content)
        secmace("other_pki", "add", tmp_path / "file", "--at", AA)
        assert endpoint.authorize(station).code == code


@pytest.mark.parametrize("archived", [False, True])
def test_a_case_ends_at_the_border_with_what_their_ea_needs(endpoint, their_ea, archived):
    world, station = endpoint.world, their_ea.trusted().station()
    message = endpoint.message(station)
    endpoint.authorize(station, start=world.now + 60)  # which nobody here can link to it
    secmace("partner", "withdraw", "Alpha EA", "--at", AA)
    if archived:
        world.wait(3600)
        world.run_tasks("archive_records")
        assert not Batch.objects.exists()
    case = world.run_case(message, "evict")
    assert (case.state, case.vehicle_id) == ("other-pki", "")
    assert "Alpha EA" in case.note and their_ea.url in case.note
    assert their_ea.url in text_of(Scene(world).root.get(f"/ra/cases/{case.pk}/"))
    world.run_tasks("publish_crls")
    found = verify_evidence(case.evidence, world.root.certificate)
    assert listed(crl(world, AA)) == identifiers([found.pseudonym.pseudonym] * (not archived))
    assert (found.identity, found.mismatch) == (None, None)
    signed = decode_signed(their_ea.open(found.border.request.signature)[0], external=True)
    signed.verify(station.credential)

    (file := world.folder / "evidence").write_text(case.evidence)
    root = world.folder / "root" / "root.pem"
    assert secmace("verify_evidence", file, "--root", root)["other_pki"] == "Alpha EA"


def test_a_case_that_ran_by_a_fast_clock_revokes_once_that_is_put_right(endpoint, their_ea):
    world, message = endpoint.world, endpoint.message(their_ea.trusted().station())
    world.jump(3600)
    case = world.run_case(message, "evict")
    world.jump(-3600)
    world.run_tasks("repair_dates")
    world.run_tasks("publish_crls")
    found = verify_evidence(case.evidence, world.root.certificate)
    assert listed(crl(world, AA)) == identifiers([found.pseudonym.pseudonym])


def test_its_records_are_deleted_after_the_domains_resolution_period(endpoint, their_ea):
    world, message = endpoint.world, endpoint.message(their_ea.trusted().station())
    for days, state in ((89, "other-pki"), (12, "records-deleted")):
        world.wait(days * DAY)
        world.run_tasks("archive_records", "purge_records")
        assert world.run_case(message, "identify").state == state


def test_a_mistake_in_giving_trust_is_named(endpoint, their_ea, their_aa, tmp_path):
    (ours := tmp_path / "ours").write_bytes(endpoint.certificate(EA).encoded)
    (text := tmp_path / "text").write_text("no certificate")
    url = "--url", their_ea.url
    for arguments, words in [
        ((their_ea.file, "--at", AA), "needs the URL"),
        ((their_ea.file, "--url", "ea.example", "--at", AA), "is not an address"),
        ((their_ea.file, "--url", "http://[", "--at", AA), "is not an address"),
        ((their_ea.file, "--url", "http://ea.example/\x1b[A", "--at", AA), "is not an address"),
        ((their_ea.file, "--at", EA), "not that of an AA"),
        ((their_aa.file, *url, "--at", AA), "not that of an EA"),
        ((their_aa.file, *url, "--at", EA), "takes no URL"),
        ((their_aa.file, "--at", "ra"), "serves no ETSI stations"),
        ((ours, *url, "--at", AA), "of the directory"),
        ((text, *url, "--at", AA), "certificate"),
    ]:
        with pytest.raises(CommandError, match=words):
            secmace("partner", "trust", *arguments)
    assert secmace("partner", "list", "--at", AA)["partners"] == []


def test_an_ea_that_hangs_is_named_in_time_and_keeps_one_thread(endpoint, their_ea):
    """All stations share the server's threads, and it gives up on a request at `DEADLINE`."""
    station, waits, codes = their_ea.trusted().station(), [], []

    def hang(_target, _issuers, _identity, deadline, _proxy):
        waits.append(deadline - time.monotonic())
        if len(waits) == 2:  # another station asks meanwhile
            codes.append(endpoint.authorize(station).code)
        raise TimeoutError

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("vpki.transport.client.Connection", hang)
        for _ in range(2):
            codes.append(endpoint.authorize(station).code)
    assert codes == [13] * 3
    assert [wait < DEADLINE for wait in waits] == [True, True]
    assert endpoint.authorize(station).code == 0
