"""The distribution centre, and the root that signs what it serves."""

import pytest
from django.core.management import CommandError

from authority.keys.founding import certification_request
from authority.models import Heartbeat
from tests.etsi.rig import AA, EA, etsi_url
from tests.keys.rolling import roll
from tests.revocation.probes import refused, secmace
from vpki.directory.etsi_endpoints import Lists
from vpki.directory.root import Root
from vpki.errors import Code
from vpki.etsi.codes import AuthorizationCode
from vpki.etsi.describe import describe
from vpki.etsi.lists import AuthorityCrl, Holder, TrustList
from vpki.its.certificates import decode_certificate
from vpki.its.crls import sign_crl
from vpki.its.verification import verify_message
from vpki.period import DAY
from vpki.revocation import Crl
from vpki.x509.identity import Role


def root_of(endpoint):
    return decode_certificate((endpoint.world.root.folder / "etsi-root.oer").read_bytes())


def fetch(endpoint, kind, suffix="", at=AA):
    root, world = root_of(endpoint), endpoint.world
    response = endpoint.get(at, f"/get{kind}/{root.id.hex().upper()}{suffix}")
    assert response.headers["content-type"] == f"application/x-its-{kind}"
    trust = {"anchors": [root.encoded], "now": world.now, "max_age": 400 * DAY}
    payload = verify_message(response.body, **trust).payload
    return (TrustList if kind == "ctl" else AuthorityCrl).decode(payload)


def republish(endpoint, *arguments):
    secmace(
        "install", secmace("trust_list", "--root", endpoint.world.root.folder, *arguments)["lists"]
    )


def test_both_doors_serve_a_list_of_the_ea_the_aa_and_themselves(endpoint):
    listed = fetch(endpoint, "ctl")
    assert listed == fetch(endpoint, "ctl", at=EA) and listed.full
    assert [(entry.holder, entry.certificate, entry.urls[-1]) for entry in listed.added] == [
        (Holder.EA, endpoint.certificate(EA), f"{etsi_url(EA)}/enrolment"),
        (Holder.AA, endpoint.certificate(AA), f"{etsi_url(AA)}/authorization"),
        (Holder.DC, None, f"{etsi_url(EA)}/"),
        (Holder.DC, None, f"{etsi_url(AA)}/"),
    ]
    assert fetch(endpoint, "crl").revoked == ()
    name = root_of(endpoint).id.hex()
    paths = (f"//getctl/{name}", f"/getctl/{name}/", f"/getctl/{'0' * 16}", f"/getctl/{name}/2")
    assert [endpoint.get(AA, path).status for path in paths] == [200, 200, 404, 404]


def test_the_deltas_lead_to_the_full_list_through_rollover_moving_and_revocation(endpoint):
    world, old = endpoint.world, endpoint.certificate(AA)
    world.add_authority("pca-plain", Role.PCA, "east", "ieee1609dot2")
    plain = decode_certificate(world.authority("pca-plain").entry.certificates[0].its_chain[0])
    roll(world, AA, "--etsi-url", "http://moved.test:8080")
    republish(endpoint, "--dc-url", "http://DC.test/")
    old_key = world.authority(AA).entry.certificates[0].key_id
    revoking = ("--revoke", old_key, "--revoke", "pca-plain")
    made = secmace("root_crl", "--root", world.root.folder, *revoking)
    secmace("install", made["crl"], made["etsi_lists"])

    full, held = fetch(endpoint, "ctl"), {}
    for sequence in range(full.sequence + 1):
        delta = fetch(endpoint, "ctl", f"/{sequence}")
        assert (delta.full, delta.sequence) == (False, sequence)
        for name in delta.deleted:
            del held[name]
        held |= {entry.name: entry for entry in delta.added}
    assert list(held.values()) == full.added
    assert [entry.urls[0] for entry in full.added[1:]] == [
        "http://moved.test:8080/authorization",
        "http://dc.test/",
    ]
    both_forms = {h[-8:] for each in (old, plain) for h in each.crl_identifiers}
    assert set(fetch(endpoint, "crl").revoked) == both_forms
    assert describe((world.root.folder / "etsi-crl.oer").read_bytes())["kind"] == "authority-crl"


def test_a_sequence_wraps_round_and_only_the_last_deltas_are_kept():
    lists = Lists(number=257, root=b"", next_update=0, full=b"", crl=b"", deltas=(b"a", b"b", b"c"))
    assert [lists.delta(n) for n in (254, 255, 0, 1, 2, 257)] == [
        None,
        b"a",
        b"b",
        b"c",
        None,
        None,
    ]


def test_a_node_takes_only_newer_lists_of_its_own_root_whatever_the_roots_clock_said(
    endpoint, tmp_path
):
    world, stale = endpoint.world, tmp_path / "stale.pem"
    stale.write_bytes(world.root.publish_trust_list(world.now + 300 * DAY))
    secmace("install", stale)
    republish(endpoint, "--days", 30)
    assert fetch(endpoint, "ctl").next_update == world.now + 30 * DAY
    with pytest.raises(CommandError, match="already has newer ETSI lists"):
        secmace("install", stale)

    other = Root.create(tmp_path / "other", "root", world.now)
    with refused(Code.NOT_FOUND, "no EA or AA"):
        other.publish_trust_list(world.now)
    other.certify(certification_request(world.authority(EA).record.keys.get()), world.now)
    with pytest.raises(CommandError, match="not from this root"):
        secmace("install", other.folder / "etsi-lists.pem")


def test_certifying_a_request_twice_lists_one_certificate(endpoint):
    world, before = endpoint.world, fetch(endpoint, "ctl").added
    world.wait(3600)
    world.root.certify(certification_request(world.authority(AA).record.keys.get()), world.now)
    republish(endpoint)
    assert fetch(endpoint, "ctl").added == before


def test_operators_hear_of_a_list_that_is_nearly_due(endpoint):
    republish(endpoint, "--days", 6)
    endpoint.world.run_tasks("tend_etsi_doors")
    assert "run `secmace trust_list`" in Heartbeat.objects.get(task__endswith="doors").error


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("ftp://host", "not an address"),
        ("http://host/path", "not an address"),
        ("http://ra.test:443", "ra already has that host and port"),
        (etsi_url(EA), "ltca-east already has"),
    ],
)
def test_a_door_needs_a_plain_address_of_its_own(endpoint, url, cause):
    with pytest.raises(CommandError, match=cause):
        secmace("roll_key", AA, "--etsi-url", url, "--out", endpoint.world.folder / "request")


def test_the_roots_crl_revokes_an_aas_tickets_and_is_needed_to_vouch_for_them(endpoint):
    world, folder = endpoint.world, endpoint.world.root.folder
    message, aa = endpoint.message(endpoint.station()), endpoint.certificate(AA)
    key = world.authority(AA).key_at(world.now)
    own = sign_crl(Crl(1, world.now, world.now + 999 * DAY, []), aa, key.signer)
    trust = {"anchors": [root_of(endpoint).encoded], "certificates": [aa.encoded]}

    def is_stale(*crls, after=0):
        when = {"now": world.now + after, "max_age": 999 * DAY}
        return verify_message(message, **trust, crls=crls, **when).crl_stale

    listed = (folder / "etsi-crl.oer").read_bytes()
    assert not is_stale(own, listed)
    assert is_stale(own) and is_stale(listed) and is_stale(own, listed, after=400 * DAY)
    secmace("root_crl", "--root", folder, "--revoke", AA)
    for after in (0, 400 * DAY):
        with refused(Code.REVOKED, AA):
            is_stale(own, (folder / "etsi-crl.oer").read_bytes(), after=after)


def test_an_ea_serves_no_station_through_an_aa_that_it_has_stopped_trusting(endpoint):
    station = endpoint.station()
    secmace("trust", EA, AA, "--withdraw")
    assert endpoint.authorize(station)[0] == AuthorizationCode.INVALID_AA
    secmace("trust", EA, AA)
    assert endpoint.authorize(station)[0] == 0
