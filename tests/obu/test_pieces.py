"""Following revocations in pieces, and at a PCA's plain-HTTP address."""

import json
import os
from dataclasses import replace

import pytest

from authority.federation.peer_trust import require_pseudonym_for_status
from authority.revocation import crls
from obu import BadAnswer, Code, Unreachable
from tests.obu.rig import Drive, refusal
from tests.obu.test_messages import both_formats, crl_path, evict
from tests.revocation.probes import secmace
from vpki.protocol.crl_pieces import HEAD_PATH
from vpki.transport import Response


def paths(fleet):
    return [path for _, path, _ in fleet.network.sent if path.startswith("/v1/crl")]


def piece_paths(fleet):
    return [path for path in paths(fleet) if path.startswith(f"{HEAD_PATH}/")]


@both_formats
def test_run_follows_the_pieces_and_fetches_each_once(fleet, domain):
    sender, honest = fleet.supplied(domain), fleet.supplied(domain)
    receiver = fleet.enrolled(on_disk=True)
    evict(fleet, sender)
    receiver.run(Drive(fleet.world, 130), stock=0)
    assert all(path.startswith(HEAD_PATH) for path in paths(fleet))
    assert len(piece_paths(fleet)) == len(set(piece_paths(fleet))) >= 1
    for unit in (receiver, fleet.reopen()):
        assert refusal(unit.verify, sender.sign(b"x")).code == Code.REVOKED
        assert not unit.verify(honest.sign(b"x")).crl_stale


def test_a_pca_without_pieces_gives_its_whole_crl(fleet):
    sender, receiver = fleet.supplied(), fleet.create()
    evict(fleet, sender)
    problem = json.dumps({"code": "not-found", "detail": "no such route"}).encode()
    fleet.network.meddle[HEAD_PATH] = lambda _: Response(404, {}, problem)
    assert not any(state.stale for state in receiver.update_crls(pieces=True))
    assert crl_path(fleet, "north") in paths(fleet)
    assert refusal(receiver.verify, sender.sign(b"x")).code == Code.REVOKED


def test_crl_stale_holds_until_the_pieces_for_the_present_are_there_and_after_the_head_ends(fleet):
    sender, honest, receiver = fleet.supplied(), fleet.enrolled(), fleet.create()
    honest.fetch(fleet.next(1))
    honest.fetch(fleet.next(1, after=crls.crl_lifetime() + 1))
    evict(fleet, sender)
    fleet.create().update_crls(pieces=True)
    (piece,) = piece_paths(fleet)
    fleet.network.meddle[piece] = lambda send: replace(send(), body=bytes(len(send().body)))
    with pytest.raises(BadAnswer, match="not what its head names"):
        receiver.update_crls(pieces=True)
    assert receiver.verify(sender.sign(b"x")).crl_stale
    fleet.network.meddle.clear()
    receiver.update_crls(pieces=True)
    assert not receiver.verify(honest.sign(b"x")).crl_stale
    fleet.world.wait(crls.crl_lifetime() + 1)
    assert receiver.verify(honest.sign(b"x")).crl_stale


def test_a_revocation_hours_ahead_arrives_before_its_time(fleet):
    world, sender, receiver = fleet.world, fleet.supplied(), fleet.create()
    sender.fetch(fleet.next(600, after=9000))
    evict(fleet, sender)
    for _ in range(3):
        receiver.update_crls(pieces=True)
        world.wait(3000)
        world.run_tasks("publish_crls")
    assert refusal(receiver.verify, sender.sign(b"x")).code == Code.REVOKED


def test_an_earlier_head_undoes_nothing(fleet):
    world, sender, receiver = fleet.world, fleet.supplied(), fleet.create()
    world.run_tasks("publish_crls")
    earlier = world.transport.request("GET", world.url("pca-north") + HEAD_PATH, issuers=None)
    evict(fleet, sender)
    receiver.update_crls(pieces=True)
    fleet.network.meddle[HEAD_PATH] = lambda _: earlier
    assert "went back" in receiver.update_crls(pieces=True, partial=True)[0].error
    assert refusal(receiver.verify, sender.sign(b"x")).code == Code.REVOKED


class PublicAddress:
    """pca-north's, with `serve` between it and the units."""

    def __init__(self, fleet):
        self.fleet, self.asked, self.serve = fleet, [], lambda send: send()
        world = fleet.world
        secmace("public_address", "pca-north", "http://pca-north.test:8080")
        assert world.directory.find("pca-north").claims.public_url

    def request(self, method, url, **keywords):
        if not url.startswith("http://"):
            return self.fleet.network.request(method, url, **keywords)
        assert (method, keywords.keys()) == ("GET", {"issuers", "limit"})
        secure = url.replace("http:", "https:").replace(":8080", "")
        self.asked.append(url)
        return self.serve(lambda: self.fleet.world.transport.request(method, secure, **keywords))


def over_https(fleet):
    return [path for name, path, _ in fleet.network.sent if name == "pca-north"]


@pytest.mark.parametrize("pieces", [False, True])
@pytest.mark.parametrize("fault", [None, "blocked", "altered", "replayed"])
def test_the_public_address_comes_first_and_https_makes_up_for_its_faults(fleet, fault, pieces):
    sender, public, seen = fleet.supplied(), PublicAddress(fleet), []
    fleet.world.run_tasks("publish_crls")
    receiver = fleet.create(transport=public)
    public.serve = lambda send: seen.append(send()) or seen[-1]
    for _ in range(2):
        receiver.update_crls(pieces=pieces)
    fleet.world.wait(crls.crl_lifetime() + 1 if fault == "replayed" else 1)
    sender.fetch(fleet.next(60))
    evict(fleet, sender)

    def blocked(_):
        raise Unreachable("blocked")

    public.serve = {
        None: lambda send: send(),
        "blocked": blocked,
        "altered": lambda send: replace(send(), body=send().body[:-3] + b"AAA"),
        "replayed": lambda _: seen[-1],
    }[fault]
    fleet.network.sent.clear()
    assert not any(state.stale for state in receiver.update_crls(pieces=pieces))
    assert refusal(receiver.verify, sender.sign(b"x")).code == Code.REVOKED
    assert bool(over_https(fleet)) is bool(fault)


def test_no_pass_and_no_pseudonym_goes_over_plain_http(fleet):
    public = PublicAddress(fleet)
    fleet.supplied(transport=public).check_status(fleet.supplied().pseudonyms())
    require_pseudonym_for_status(fleet.world.authority("pca-north"), True, "test", fleet.world.now)
    fleet.world.run_tasks("publish_crls")
    obu = fleet.supplied(transport=public)
    assert not any(x.stale for pieces in (True, False) for x in obu.update_crls(pieces=pieces))
    assert public.asked == []


@pytest.mark.parametrize(("variable", "used"), [("https_proxy", False), ("all_proxy", True)])
def test_plain_http_never_goes_round_the_proxy(fleet, monkeypatch, variable, used):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv(variable, "socks5h://proxy.test")  # which this transport never dials
    public = PublicAddress(fleet)
    fleet.create(transport=public).update_crls()
    assert bool(public.asked) is used
