import pytest

from authority.issuance import domains
from authority.models import Authority
from ltca import allocation, exchanging
from ltca.models import Ticket
from tests.issuance.checks import refused
from vpki.errors import Refusal, SecmaceError
from vpki.period import DAY, Period
from vpki.policy import Policy


def period(world, start, end):
    return Period(world.now + start, world.now + end)


def test_p1_gives_any_part_of_any_period(empty_world):
    world = empty_world.populate(Policy("P1"))
    vehicle = world.vehicle()
    ticket = vehicle.ticket("pca-north", period(world, 7, 5007))
    with refused("policy-violation", "must be 60 s, not 30 s"):
        vehicle.spend(ticket, period=period(world, 100, 250), lifetime=30)
    issued = vehicle.spend(ticket, period=period(world, 100, 250))
    slots = [period(world, *slot) for slot in ((100, 160), (160, 220), (220, 250))]
    assert [pseudonym.period for pseudonym in issued] == slots


def test_p1_lets_a_vehicle_choose_its_lifetime_within_the_bounds(empty_world):
    world = empty_world.populate(Policy("P1", lifetime_bounds=(30, 300)))
    vehicle = world.vehicle()
    ticket = vehicle.ticket("pca-north", period(world, 0, 600))
    for lifetime in (29, 301):
        with refused("policy-violation", "30 to 300"):
            vehicle.spend(ticket, lifetime=lifetime)
    assert [p.period.length for p in vehicle.spend(ticket, lifetime=300)] == [300, 300]


def test_p2_starts_at_any_moment_and_may_be_widened(empty_world):
    world = empty_world.populate(Policy("P2"))
    vehicle = world.vehicle()
    with refused("policy-violation", "at least 600"):
        vehicle.ticket("pca-north", period(world, 13, 612))
    assert len(vehicle.pseudonyms("pca-north", period(world, 13, 613))) == 10
    wide = vehicle.ticket("pca-north", period(world, 613, 3000))
    assert len(vehicle.spend(wide, period=period(world, 1000, 1600))) == 10


@pytest.mark.parametrize("wrong", [(1, 601), (0, 599), (0, 1200), (60, 600)])
def test_a_p3_ticket_is_one_cell_of_the_grid(world, wrong):
    vehicle = world.vehicle()
    with refused("policy-violation", "on the grid"):
        vehicle.ticket("pca-north", period(world, *wrong))


def test_p3_gives_every_unexpired_slot_and_no_other_choice(world):
    vehicle, start = world.vehicle(), world.now
    ticket = vehicle.ticket("pca-north")
    world.wait(270)
    for first, last in ((0, 600), (180, 600), (360, 600), (240, 540), (241, 600)):
        with refused("policy-violation", "every unexpired slot"):
            vehicle.spend(ticket, period=Period(start + first, start + last))
    assert [p.period for p in vehicle.spend(ticket)] == Period(start + 240, start + 600).split(60)


@pytest.mark.parametrize(("elapsed", "first"), [(269, 180), (215, 240)])
def test_p3_allows_for_a_clock_that_is_a_slot_off(world, elapsed, first):
    vehicle, wanted = world.vehicle(), period(world, first, 600)
    ticket = vehicle.ticket("pca-north")
    world.wait(elapsed)
    assert vehicle.spend(ticket, period=wanted)[0].period.start == wanted.start


def test_with_gamma_equal_to_tau_each_pseudonym_has_a_ticket_of_its_own(empty_world):
    world = empty_world.populate(Policy("P3", 60, 60), Policy("P3", 60, 60))
    vehicle = world.vehicle()
    for ahead, route in enumerate([["pca-north"], ["pca-north"], ["ltca-south", "pca-south"]]):
        [only] = vehicle.pseudonyms(route[-1], vehicle.cell(ahead), via=route[:-1])
        assert only.period == vehicle.cell(ahead)


def test_one_pca_applies_each_domains_own_policy(empty_world):
    world = empty_world.populate(Policy("P3", 600, 60), Policy("P3", 300, 100))
    world.trust_each_other("pca-north", "ltca-south")
    northern, southern = world.vehicle("north"), world.vehicle("south")
    ticket = southern.ticket("pca-north")
    with refused("policy-violation", "must be 100 s"):
        southern.spend(ticket, lifetime=60)
    assert [p.period.length for p in southern.spend(ticket)] == [100] * 3
    assert [p.period.length for p in northern.pseudonyms("pca-north")] == [60] * 10


def test_a_domain_limits_a_tickets_length_and_advance(empty_world):
    world = empty_world.populate(Policy("P1", max_ticket_lifetime=3600, max_advance=7200))
    vehicle = world.vehicle()
    for start, end, cause in (
        (0, 3601, "at most 3600 s"),
        (7231, 7300, "at most 7200 s ahead"),
        (-600, -30, "ended"),
    ):
        with refused("policy-violation", cause):
            vehicle.ticket("pca-north", period(world, start, end))
    vehicle.ticket("pca-north", period(world, 0, 3600))
    vehicle.ticket("pca-north", period(world, 7230, 7300))


def test_a_policy_changes_at_a_boundary_that_every_vehicle_has_heard_of(world):
    vehicle, new = world.vehicle(), Policy("P3", 900, 90)
    since = domains.change_policy(domains.find_domain("north"), new, "test", world.now)
    assert since >= world.now + 3600 and since % 1800 == 0
    with refused("policy-violation"):
        vehicle.ticket("pca-north", Period(since, since + 600))
    assert vehicle.ticket("pca-north", Period(since - 600, since)).claims.policy == Policy()
    assert vehicle.ticket("pca-north", Period(since, since + 900)).claims.policy == new


def change(world, policy, domain="north"):
    return domains.change_policy(domains.find_domain(domain), policy, "test", world.now)


@pytest.mark.parametrize("domain", ["north", "south"], ids=["native", "exchanged"])
def test_a_new_policy_waits_for_the_last_ticket_of_its_domain(world, domain):
    vehicle, new = world.vehicle(), Policy("P3", 3600, 120)
    via = ["ltca-south"] if domain == "south" else []
    last = vehicle.pseudonyms(f"pca-{domain}", vehicle.cell(30), via=via)[-1].period.end
    assert change(world, new, domain) == -(-last // 3600) * 3600
    if domain == "north":
        assert change(world, new, "south") < world.now + 2 * 3600


def test_a_new_policy_waits_for_the_tickets_that_a_restore_forgot(world):
    Authority.objects.filter(name="ltca-north").update(refuses_before=world.now + DAY)
    assert change(world, Policy("P3", 120)) == world.now + DAY


def test_a_second_change_cuts_no_interval_of_one_that_is_still_to_come(world):
    world.wait(-world.now % DAY + 600)
    first = change(world, Policy("P3", 2700))
    second = change(world, Policy("P3", 7200))
    assert (first % DAY, second % DAY) == (5400, 21600)


@pytest.mark.parametrize("domain", ["north", "south"], ids=["native", "exchanged"])
def test_a_request_that_a_change_overtakes_gets_no_ticket_of_the_old_policy(
    world, monkeypatch, domain
):
    vehicle, sign, new = world.vehicle(), allocation.sign_ticket, Policy(pseudonym_lifetime=120)
    cell = vehicle.cell(30)
    home = vehicle.ticket("ltca-south", cell) if domain == "south" else None

    def ask():
        return vehicle.exchange(home, "pca-south")[0] if home else vehicle.ticket("pca-north", cell)

    def overtaken(*arguments, **options):
        change(world, new, domain)
        return sign(*arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(SecmaceError, match="has just changed"):
        patch.setattr(exchanging if home else allocation, "sign_ticket", overtaken)
        ask()
    assert not Ticket.objects.filter(authority__domain_name=domain).exists()
    assert ask().claims.policy == new


@pytest.mark.parametrize("count", [1500, 2000])
def test_one_request_takes_up_to_2000_keys(empty_world, count):
    world = empty_world
    world.add_domain("north", Policy("P1", pseudonym_lifetime=40))
    issued = world.vehicle().pseudonyms("pca-north", period(world, 0, 40 * count))
    assert len({pseudonym.serial for pseudonym in issued}) == count
    world.directory.verify_pseudonym(issued[-1])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"refill_interval": 700, "pseudonym_lifetime": 70}, "divide a day"),
        ({"pseudonym_lifetime": 70}, "70 does not divide 600"),
        ({"pseudonym_lifetime": 1200}, "at least the pseudonym lifetime"),
        ({"refill_interval": DAY, "pseudonym_lifetime": 10}, "at most 2000"),
        ({"lifetime_bounds": (30, 90)}, "only P1"),
        ({"max_advance": 0}, "max advance"),
    ],
)
def test_a_policy_that_cannot_work_is_refused(fields, cause):
    with pytest.raises(Refusal, match=cause):
        Policy(**fields)
