import json
from unittest.mock import Mock

import pytest
from cryptography import x509

from authority.models import PublishedCrl
from authority.revocation import crl_entries, crls
from tests.revocation.probes import both_formats, crl, identifiers, listed, revoke_at_root
from vpki.formats.registry import FORMATS
from vpki.revocation import DELTA_WINDOW


def get(world, path, name="pca-north", **headers):
    return world.transport.request("GET", world.url(name) + path, issuers=None, headers=headers)


def revoked_batch(world, domain="north", ahead=0):
    vehicle = world.vehicle(domain)
    pseudonyms = vehicle.pseudonyms(f"pca-{domain}", vehicle.cell(ahead))
    world.run_case(pseudonyms[0].encoded, "revoke-pseudonyms")
    return pseudonyms


def after(world, seconds, name="pca-north"):
    world.wait(seconds)
    world.run_tasks("publish_crls")
    return crl(world, name)


@pytest.mark.parametrize("name", ["pca-north", "pca-south", "ltca-north"])
def test_a_crl_is_published_on_schedule_though_nothing_changed(world, name):
    first = crl(world, name)
    assert after(world, 59, name) == first
    second = after(world, 1, name)
    assert second.number > first.number
    assert (second.this_update, second.next_update) == (world.now, world.now + 600)


@both_formats
def test_a_revocation_is_published_at_once_in_an_order_that_shows_nothing(world, domain):
    pseudonyms = revoked_batch(world, domain) + revoked_batch(world, domain)
    entries = after(world, 0, f"pca-{domain}").entries
    assert [entry.identifier for entry in entries] == sorted(identifiers(pseudonyms))
    assert {entry.reason for entry in entries} == {0}


@both_formats
def test_an_entry_drops_off_once_a_scheduled_crl_has_had_it_after_its_expiry(world, domain):
    """RFC 5280, section 3.3, even if no CRL came out while it was valid."""
    pseudonyms, pca = revoked_batch(world, domain), f"pca-{domain}"
    assert listed(after(world, 89, pca)) == identifiers(pseudonyms)
    assert listed(after(world, 60, pca)) == identifiers(pseudonyms)
    assert listed(after(world, 60, pca)) == identifiers(pseudonyms[1:])
    assert listed(after(world, 600, pca)) == identifiers(pseudonyms[2:])
    assert listed(after(world, 60, pca)) == set()


@both_formats
def test_a_delta_completes_every_full_crl_of_the_last_hour_and_no_more(world, domain):
    pca = f"pca-{domain}"
    old = revoked_batch(world, domain, ahead=20)
    earlier = [after(world, 0, pca)]
    earlier.append(after(world, DELTA_WINDOW + 1, pca))
    new = revoked_batch(world, domain, ahead=20)
    full, delta = after(world, 1, pca), crl(world, pca, delta=True)
    assert (delta.delta, delta.number) == (True, full.number)
    assert delta.base == (earlier[0].number if domain == "north" else None)
    assert listed(delta) == identifiers(new)
    for known in earlier:
        assert listed(known) | listed(delta) == listed(full) == identifiers(old + new)


def test_a_slow_worker_cannot_replace_a_newer_crl(world, monkeypatch):
    key, format = world.authority("pca-north").key_at(world.now), type(FORMATS["x509"])
    build, meanwhile = format.build_crl, {}

    def overtaken(*arguments):
        monkeypatch.setattr(format, "build_crl", build)
        meanwhile["revoked"] = revoked_batch(world)
        meanwhile["number"] = crls.publish(key, world.now)
        return build(*arguments)

    monkeypatch.setattr(format, "build_crl", overtaken)
    slow = crls.publish(key, world.now)
    served = crl(world, "pca-north")
    assert served.number == meanwhile["number"] > slow
    assert listed(served) == identifiers(meanwhile["revoked"])


def test_a_crl_whose_worker_died_is_made_up(world, monkeypatch):
    pseudonyms, before = revoked_batch(world), crl(world, "pca-north")
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(crl_entries, "read", Mock(side_effect=MemoryError))
        crls.publish_due(world.authority("pca-north"), world.now)
    assert crl(world, "pca-north") == before
    assert listed(after(world, 30)) == identifiers(pseudonyms)


def test_numbers_rise_when_the_clock_is_set_back(world):
    first = crl(world, "pca-north")
    world.wait(-20)
    revoked_batch(world)
    second = after(world, 0)
    assert (second.number, second.this_update) == (first.number + 1, first.this_update)


@pytest.mark.parametrize("path", ["/v1/crl", "/v1/crl/delta"])
def test_a_crl_is_served_with_cache_headers_and_never_built_in_a_request(world, path):
    first = get(world, path)
    assert first.headers["content-type"] == "application/pkix-crl"
    assert first.headers["cache-control"] == "public, max-age=10, must-revalidate"
    known = {"If-None-Match": first.headers["etag"]}
    revoked_batch(world)
    world.wait(61)
    assert get(world, path).body == first.body
    unchanged = get(world, path, **known)
    assert (unchanged.status, unchanged.body) == (304, b"")
    world.run_tasks("publish_crls")
    assert len(x509.load_der_x509_crl(get(world, path, **known).body)) == 10
    PublishedCrl.objects.all().delete()
    assert get(world, path).status == 503


def test_the_roots_crl_lists_a_revoked_authority_which_then_answers_nobody(world):
    serial = world.authority("pca-south").entry.certificates[0].x509.serial_number
    revoke_at_root(world, "pca-south")
    served = x509.load_der_x509_crl(get(world, "/v1/root-crl").body)
    assert served.is_signature_valid(world.root.certificate.public_key())
    assert [entry.serial_number for entry in served] == [serial]
    assert get(world, "/v1/crl", "pca-south").status == 403


@pytest.mark.parametrize("path", ["/v1/crl", "/v1/crl/delta", "/v1/root-crl"])
def test_a_failed_condition_gets_a_problem_document(world, path):
    revoke_at_root(world, "pca-south")
    assert get(world, path, **{"If-Match": get(world, path).headers["etag"]}).status == 200
    answer = get(world, path, **{"If-Match": '"another"'})
    assert (answer.status, answer.headers["content-type"]) == (412, "application/problem+json")
    assert json.loads(answer.body)["code"] == "precondition-failed"


@pytest.mark.parametrize("path", ["/v1/crl", "/v1/crl/delta", "/v1/root-crl"])
def test_a_crl_has_no_date_of_change_and_conditions_on_dates_are_ignored(world, path):
    revoke_at_root(world, "pca-south")
    plain = get(world, path)
    for header in ("If-Modified-Since", "If-Unmodified-Since"):
        for date in ("Sat, 01 Jan 2000 00:00:00 GMT", "Fri, 01 Jan 2100 00:00:00 GMT"):
            answer = get(world, path, **{header: date})
            assert (answer.status, answer.body) == (200, plain.body)
            known = {header: date, "If-None-Match": plain.headers["etag"]}
            assert get(world, path, **known).status == 304
    assert "last-modified" not in plain.headers


@both_formats
def test_a_crl_built_on_the_last_one_equals_one_read_afresh(world, domain, monkeypatch):
    key, all_listed, built = (
        world.authority(f"pca-{domain}").key_at(world.now),
        crl_entries.all_listed,
        [],
    )

    def compared(*asked):
        built.append(all_listed(*asked))
        assert built[-1] == crl_entries.listed(*asked[:4], after=0)
        return built[-1]

    monkeypatch.setattr(crl_entries, "all_listed", compared)
    for ahead, seconds in ((0, 0), (20, 200), (21, 900), (22, 0)):
        revoked_batch(world, domain, ahead)
        world.wait(seconds)
        crls.publish(key, world.now)
    kept = set(map(id, built[-2])) & set(map(id, built[-1]))
    assert 0 < len(kept) < len(built[-2])
