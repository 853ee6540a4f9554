"""Trust in a peer that is found later, with nobody watching."""

from authority.federation import introductions
from authority.federation.peer_trust import withdraw_trust


def expect(world, name, url):
    introductions.await_peers(world.authority("pca-north"), {name: url}, "test", world.now)


def trusts(world, name):
    return world.authority("pca-north").entry.trusts(world.authority(name).entry)


def test_the_schedule_trusts_an_awaited_peer_once(world):
    expect(world, "ltca-south", world.url("ltca-south"))
    world.run_tasks("complete_changes")
    assert trusts(world, "ltca-south")
    assert world.authority("pca-north").record.awaited_peers == {}


def test_another_authority_at_the_url_is_not_trusted(world):
    expect(world, "ltca-east", world.url("ltca-south"))
    [cause] = introductions.meet_peers(world.now).values()
    assert "ltca-south answers at https://ltca-south.test" in cause
    assert not trusts(world, "ltca-south")


def test_a_directory_that_is_relayed_from_elsewhere_brings_no_trust(world):
    listeners = world.transport.listeners
    listeners["https://relay.test"] = listeners[world.url("ltca-south")]
    expect(world, "ltca-south", "https://relay.test")
    [cause] = introductions.meet_peers(world.now).values()
    assert "lists it at https://ltca-south.test" in cause and not trusts(world, "ltca-south")


def test_withdrawing_ends_the_waiting_too(world):
    expect(world, "ltca-south", world.url("ltca-south"))
    withdraw_trust(
        world.authority("pca-north"), world.authority("ltca-south").entry, "test", world.now
    )
    world.run_tasks("complete_changes")
    assert not trusts(world, "ltca-south")
