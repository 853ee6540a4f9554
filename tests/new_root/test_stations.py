"""ETSI stations through a change of root."""

from obu import Obu
from tests.etsi.rig import AA, EA
from tests.etsi.test_lists import root_of
from tests.federation.test_third_roots import other_root
from tests.new_root.rolling import move, pem, roll_root
from tests.revocation.probes import secmace
from vpki.etsi.links import Link
from vpki.etsi.lists import AuthorityCrl, Holder, TrustList
from vpki.its.messages import decode_signed_data
from vpki.its.verification import verify_message
from vpki.period import DAY


def get(endpoint, what, root, suffix=""):
    return endpoint.get(AA, f"/get{what}/{root.id.hex()}{suffix}")


def signed_by(endpoint, what, root):
    trust = {"anchors": [root.encoded], "now": endpoint.world.now, "max_age": 400 * DAY}
    return verify_message(get(endpoint, what, root).body, **trust).payload


def listed(endpoint, root):
    entries = TrustList.decode(signed_by(endpoint, "ctl", root)).added
    assert [x.roots for x in entries if x.holder is Holder.DC] == [(root.id,)] * 2
    return [entry.certificate for entry in entries if entry.certificate]


def test_a_station_follows_the_links_and_finds_each_authority_under_its_root(endpoint):
    world, roots, station = endpoint.world, [root_of(endpoint)], endpoint.station()
    old_aa = endpoint.certificate(AA)
    for _ in range(2):
        roll_root(world)
        signed = Link.decode(decode_signed_data(get(endpoint, "link", roots[-1]).body))
        signed.signed.verify(roots[-1], "the link")
        roots.append(signed.successor)
    assert roots[-1] == root_of(endpoint) and get(endpoint, "link", roots[-1]).status == 404
    move(world, AA)
    station.aa = endpoint.certificate(AA)
    lists = [[endpoint.certificate(EA), old_aa], [], [station.aa]]
    assert [listed(endpoint, root) for root in roots] == lists
    assert endpoint.authorize(station)[1].issuer_id == station.aa.id

    old_key = world.authority(AA).entry.certificates[0].key_id
    made = secmace("root_crl", "--root", world.root.folder, "--revoke", old_key)
    secmace("install", made["crl"], made["etsi_lists"])
    assert old_aa not in listed(endpoint, roots[0])
    number = TrustList.decode(signed_by(endpoint, "ctl", roots[0])).sequence
    delta = decode_signed_data(get(endpoint, "ctl", roots[0], f"/{number}").body)
    assert TrustList.decode(delta.payload).deleted == [old_aa.id]
    assert old_aa.id in AuthorityCrl.decode(signed_by(endpoint, "crl", roots[0])).revoked


def test_a_unit_of_another_pki_takes_the_link_and_hears_the_new_root(endpoint):
    world, old = endpoint.world, root_of(endpoint)
    own = pem(other_root(world, "other"))
    unit = Obu.create(
        None, own, "https://far.test", transport=world.transport, clock=lambda: world.now
    )
    unit.trust.add(old.encoded)
    roll_root(world)
    move(world, EA, AA)
    unit.trust.add((world.root.folder / "etsi-link.oer").read_bytes())
    unit.trust.add(get(endpoint, "ctl", root_of(endpoint)).body)
    assert unit.verify(endpoint.message(endpoint.station()), max_age=DAY).payload == b"ice"
