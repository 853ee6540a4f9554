"""Changing an authority's URL. tests/production/test_guide.py does it over real TLS."""

import pytest
from cryptography import x509

from authority.federation import moving
from authority.keys.server_certificates import ensure_server_certificate
from authority.monitoring.conditions import conditions
from tests.obu.conftest import empty_fleet, fleet  # noqa: F401
from vpki.errors import Refusal, SecmaceError

OLD, NEW = "https://ltca-north.test", "https://new.test:8443"


def move(world, url=NEW, **options):
    moving.move("ltca-north", url, "test", world.now, **options)


def open_new_address(world):
    world.transport.listeners[NEW] = world.transport.listeners[OLD]


def names(world):
    file = ensure_server_certificate(world.authority("ltca-north"), world.now)
    leaf = x509.load_pem_x509_certificates(file.read_bytes())[0]
    found = leaf.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    return {name.value for name in found}


def test_a_url_is_published_only_once_the_authority_answers_there(world):
    assert names(world) == {"ltca-north.test"}
    move(world)
    world.run_tasks("complete_changes")
    assert world.authority("ltca-north").entry.url == OLD
    assert names(world) == {"ltca-north.test", "new.test"}
    assert any(
        f"waiting for an answer at its new URL, {NEW}" in c.text for c in conditions(world.now)
    )

    open_new_address(world)
    world.run_tasks("complete_changes")
    entry = world.authority("ltca-north").entry
    assert (entry.url, entry.claims.former_urls) == (NEW, (OLD,))
    assert not any("new URL" in c.text for c in conditions(world.now))


def test_the_present_url_calls_a_move_off_and_an_old_one_moves_back(world):
    move(world)
    move(world, OLD)
    assert world.authority("ltca-north").record.urls == [OLD]
    move(world, at_once=True)
    move(world, OLD, at_once=True)
    assert world.authority("ltca-north").record.urls == [OLD, NEW]


def test_the_old_address_is_kept_while_vehicles_may_use_it_whatever_the_clock_says(world):
    move(world, at_once=True)
    world.jump(86_400)
    with pytest.raises(Refusal, match="vehicles may be using"):
        moving.forget("ltca-north", OLD, "test", world.now)
    world.jump(-86_400)
    world.wait(4500)
    moving.forget("ltca-north", OLD, "test", world.now)
    assert names(world) == {"new.test"}
    assert world.authority("ltca-north").entry.claims.former_urls == ()


def test_a_unit_with_only_the_old_address_picks_its_ltca_among_several(fleet):  # noqa: F811
    open_new_address(fleet.world)
    move(fleet.world, at_once=True)
    assert fleet.supplied().status()["domain"] == "north"


def test_a_unit_that_slept_until_the_old_address_was_gone_asks_another_authority(fleet):  # noqa: F811
    world, unit = fleet.world, fleet.supplied()
    open_new_address(world)
    move(world, at_once=True)
    world.wait(4500)
    moving.forget("ltca-north", OLD, "test", world.now)
    del world.transport.listeners[OLD]
    assert unit.fetch(fleet.next(600))


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://new.test", "https://host"),
        ("https://new.test/path", "https://host"),
        ("https://a!b.test", "neither a host name"),
        (f"https://{'a.' * 150}test", "at most 300"),
        ("https://PCA-north.test:443/", "pca-north already has"),
    ],
)
def test_a_bad_url_changes_nothing(world, url, cause):
    with pytest.raises(SecmaceError, match=cause):
        move(world, url, at_once=True)
    assert world.authority("ltca-north").record.urls == [OLD]


def test_an_old_address_goes_to_no_other_authority_and_their_number_is_limited(world):
    for n in range(moving.MOST_FORMER_URLS):
        move(world, f"https://n{n}.test", at_once=True)
    with pytest.raises(Refusal, match="--forget"):
        move(world)
    with pytest.raises(Refusal, match="ltca-north already has"):
        moving.move("ra", OLD, "test", world.now)
