"""Rule 1 under any mix of policies, PCAs, roaming, renewal and retries."""

from collections import Counter
from functools import partial

from django.db import transaction
from hypothesis import HealthCheck, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from authority.admission import token_buckets
from authority.issuance import domains
from tests.issuance.checks import assert_disjoint, flip_s
from tests.support.raw_vehicle import HeldTicket
from vehicles import registry
from vpki.errors import Refusal
from vpki.hashes import new_rnd
from vpki.keys import SoftwareKey
from vpki.period import Period
from vpki.policy import Policy
from vpki.x509.identity import Role

POLICIES = st.sampled_from(
    [
        Policy("P1", pseudonym_lifetime=200),
        Policy("P2", 300, 150),
        Policy("P3", 300, 300),
        Policy("P3", 600, 300),
    ]
)
TARGETS = {"north": ["pca-north", "pca-both", "ltca-south"]}
TARGETS["south"] = ["pca-south", "pca-both", "ltca-north"]
# Near now, and near where a change of policy takes effect, so that requests often collide.
OFFSETS = st.builds(int.__add__, st.sampled_from([0, 3600]), st.sampled_from([0, 1, 299, 300, 600]))
CHOICE = st.integers(0, 59)


class GreedyVehicle(RuleBasedStateMachine):
    """It asks for all that it can, and keeps all that it gets."""

    def __init__(self, world, outcomes):
        super().__init__()
        self.world, self.outcomes, self.began = world, outcomes, world.now
        token_buckets._memory._values.clear()
        self.savepoint = transaction.savepoint()
        self.vehicle = world.vehicle()
        self.ltcs = [(self.vehicle.ltc, self.vehicle.key)]
        self.tickets, self.pseudonyms, self.answered = [], set(), []

    def teardown(self):
        transaction.savepoint_rollback(self.savepoint)
        self.world.wait(self.began - self.world.now)

    def attempt(self, name, request):
        try:
            answer = request()
        except Refusal as refusal:
            self.outcomes[name, refusal.code] += 1
            return []
        self.outcomes[name, "ok"] += 1
        self.answered.append((request, answer))
        return answer

    def period_in(self, domain, start):
        policy = self.world.authority(f"ltca-{domain}").entry.policy_at(start)
        return policy.next_refill(Period(start, start + 400), start).ticket

    @rule(offset=OFFSETS, target_at=CHOICE, ltc_at=CHOICE)
    def ask_for_a_ticket(self, offset, target_at, ltc_at):
        period, rnd = self.period_in("north", self.world.now + offset), new_rnd()
        ltc = self.ltcs[ltc_at % len(self.ltcs)]

        def request():
            self.vehicle.ltc, self.vehicle.key = ltc
            return [self.vehicle.ticket(TARGETS["north"][target_at % 3], period, rnd)]

        for ticket in self.attempt("ticket", request):
            self.tickets.append(ticket)
            self.use(ticket, target_at // 3, offset % 2)

    @precondition(lambda self: self.tickets)
    @rule(at=CHOICE, target_at=CHOICE, flip=st.booleans(), shift=st.sampled_from([0, 150, 300]))
    def use_a_ticket_again(self, at, target_at, flip, shift):
        held = self.tickets[at % len(self.tickets)]
        token = flip_s(held.jws) if flip else held.jws
        self.use(
            HeldTicket(token, held.target, held.rnd, held.hops, held.hops_salt), target_at, shift
        )

    def use(self, ticket, target_at, shift):
        kind, domain = ticket.target.split("-")
        if kind == "pca":
            request = self.vehicle.pseudonym_request(ticket)
            keys = [self.vehicle.keys[proven.key] for proven in request.keys]
            period = Period(request.start, request.end)
            spend = partial(self.vehicle.spend, ticket, period=period, keys=keys)
            self.pseudonyms.update(self.attempt("pseudonyms", spend))
            return
        start = ticket.claims.start
        periods = [self.period_in(domain, start + step) for step in sorted({0, shift})]
        target, rnds = TARGETS[domain][target_at % 3], [new_rnd() for _ in periods]
        exchange = partial(self.vehicle.exchange, ticket, target, periods, rnds)
        for exchanged in self.attempt("exchange", exchange):
            self.tickets.append(exchanged)
            self.use(exchanged, 0, 0)

    @precondition(lambda self: self.answered)
    @rule(at=CHOICE)
    def repeat_a_request(self, at):
        request, answer = self.answered[at % len(self.answered)]
        try:
            assert request() == answer
            self.outcomes["retry", "ok"] += 1
        except Refusal as refusal:
            assert refusal.code == "revoked"  # the LTC, by enrolling again

    @rule(again=st.booleans())
    def renew_or_enrol_again(self, again):
        vehicle, world = self.vehicle, self.world
        vehicle.ltc, vehicle.key = self.ltcs[-1]
        if again:
            vehicle.key, ltca = SoftwareKey.generate(), world.authority("ltca-north")
            vehicle.enrol(registry.issue_token(ltca, vehicle.record, "test", world.now))
            self.ltcs.clear()
        else:
            vehicle.renew()
        self.ltcs.append((vehicle.ltc, vehicle.key))

    @rule(domain=st.sampled_from(["north", "south"]), policy=POLICIES)
    def change_the_policy(self, domain, policy):
        domains.change_policy(domains.find_domain(domain), policy, "test", self.world.now)

    @rule(seconds=st.sampled_from([1, 300, 3600]))
    def wait(self, seconds):
        self.world.wait(seconds)

    @invariant()
    def no_two_pseudonyms_overlap(self):
        assert_disjoint(pseudonym.period for pseudonym in self.pseudonyms)


def test_a_greedy_vehicle_never_holds_two_pseudonyms_at_once(empty_world):
    world, outcomes = (
        empty_world.populate(Policy("P3", 600, 300), Policy("P2", 300, 150)),
        Counter(),
    )
    world.add_authority("pca-both", Role.PCA, "north")
    for ltca in ("ltca-north", "ltca-south"):
        world.trust_each_other("pca-both", ltca)

    run_state_machine_as_test(
        seed(1)(lambda: GreedyVehicle(world, outcomes)),
        settings=settings(
            max_examples=25,
            stateful_step_count=40,
            deadline=None,
            database=None,
            suppress_health_check=list(HealthCheck),
        ),
    )

    assert set(outcomes) >= {
        *((name, "ok") for name in ("ticket", "pseudonyms", "exchange", "retry")),
        ("ticket", "overlap"),
        ("pseudonyms", "ticket-spent"),
        ("exchange", "ticket-spent"),
    }
