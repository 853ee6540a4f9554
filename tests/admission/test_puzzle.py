import json
import re

import msgspec
import pytest

from authority.admission import puzzle_mode
from authority.models import AuditEntry, Counter
from authority.node import counters
from obu import Obu
from ra.models import Case
from tests.admission.asking import outcome
from tests.support.programs import CHECKOUT
from vpki.encoding import wire
from vpki.errors import Code, Refusal, Unreachable
from vpki.period import Period
from vpki.protocol import calls
from vpki.protocol.puzzle import HEADER, TOUR_LIFETIME, Challenge, Puzzle, take_tour

PCA = "pca-north"


@pytest.fixture
def asking(world):
    for entry in world.directory.with_role(None):
        puzzle_mode.set_mode(world.authority(entry.name), "on", "operator", world.now)
    puzzle_mode.refresh(world.now)
    return world


def post(world, body=b"{}", solution=None, name=PCA, path="/v1/pseudonyms"):
    headers = {"Content-Type": "application/json", **({HEADER: solution} if solution else {})}
    url = world.url(name) + path
    answer = world.transport.request("POST", url, issuers=None, body=body, headers=headers)
    return {"status": answer.status, **json.loads(answer.body)}


def solve(world, problem, name=PCA):
    refusal = Refusal(problem["code"], "", puzzle=problem["puzzle"])
    return calls.solve(world.transport, world.authority(name).entry, refusal, world.now)


def honest_body(world):
    vehicle = world.vehicle()
    return wire.encode(vehicle.pseudonym_request(vehicle.ticket(PCA)))


def test_a_request_is_served_after_a_tour_of_five_and_only_once(asking):
    body = honest_body(asking)
    problem = post(asking, body)
    assert (problem["status"], problem["code"]) == (428, "puzzle-required")
    asking.transport.requests.clear()
    solution = solve(asking, problem)
    assert len(asking.transport.requests) == 5
    assert len(post(asking, body, solution)["pseudonyms"]) == 10
    again = post(asking, body, solution)
    assert again["detail"] == "the tour was already used"
    assert post(asking, body, solve(asking, again))["status"] == 200


def test_a_bogus_request_and_a_guide_cost_no_query(asking, django_assert_num_queries):
    entry = asking.authority(PCA).entry
    with django_assert_num_queries(0):
        problem = post(asking)
        for solution in ("nonsense", f"{problem['puzzle']['tour']}.{'0' * 64}", "1.é.é.é"):
            assert post(asking, solution=solution)["status"] == 428
        refusal = Refusal("", "", puzzle=problem["puzzle"])
        assert calls.solve(asking.transport, entry, refusal, asking.now)


def test_a_tour_is_bound_to_its_body_route_and_authority(asking):
    solution = solve(asking, post(asking))
    for other in ({"body": b"{ }"}, {"path": "/v1/tickets"}, {"name": "pca-south"}):
        assert "another request" in post(asking, solution=solution, **other)["detail"]
    assert post(asking, solution=solution)["code"] == Code.MALFORMED


def test_a_tour_expires_and_its_time_cannot_be_moved(asking):
    solution = solve(asking, post(asking))
    asking.wait(TOUR_LIFETIME)
    assert post(asking, solution=solution)["detail"] == "the tour has expired"
    moved = solution.replace(str(asking.now), str(asking.now + 10))
    assert "wrong" in post(asking, solution=moved)["detail"]


def test_no_stop_can_be_skipped_or_made_at_another_guide():
    puzzle = Puzzle(bytes(32), "a" * 32, 5, puzzle_mode.OWN_GUIDES)
    challenge = puzzle.challenge("/", b"", 0)
    assert puzzle.verify(take_tour(challenge, puzzle.stamp), "/", b"", 0) == challenge.tour
    for cheat in (
        msgspec.structs.replace(challenge, length=4),
        msgspec.structs.replace(challenge, guides=challenge.guides[::-1]),
    ):
        solution = take_tour(cheat, puzzle.stamp)
        assert outcome(puzzle.verify, solution, "/", b"", 0) == Code.PUZZLE_REQUIRED


def test_an_ltca_cannot_guide_a_tour_to_a_pca(asking):
    assert post(asking, solution=solve(asking, post(asking), "ltca-north"))["status"] == 428


def test_a_tour_begun_at_one_replica_ends_at_another_and_then_at_none(asking, redis, other_replica):
    solution = solve(asking, post(asking))
    for status in (400, 428):
        other_replica()
        puzzle_mode.refresh(asking.now)
        assert post(asking, solution=solution)["status"] == status


def test_the_obu_takes_tours_unaided_and_tells_the_guides_nothing(asking):
    obu = Obu.create(None, asking.root_der, asking.url("ltca-north"), transport=asking.transport)
    obu.enrol(asking.register()[1])
    obu.renew()
    assert len(obu.fetch(Period(asking.now, asking.now + 600), domain="south")) == 10
    stops = [request for request in asking.transport.requests if "guides" in request[2]]
    assert len({path for _, _, path, _, _ in stops}) == len(stops) == 5 * 5
    for name, method, path, body, identity in stops:
        assert re.fullmatch(r"/v1/guides/[01]/[0-9a-f]{64}", path)
        assert (method, body) == ("GET", b"")
        assert identity is None or name == "ltca-north"


def test_orders_lists_and_ocsp_need_no_tour(asking):
    vehicle = asking.vehicle()
    pseudonym = vehicle.pseudonyms("pca-south", via=["ltca-south"])[-1]
    asking.transport.requests.clear()
    assert asking.run_case(pseudonym.encoded).state == Case.State.DONE
    ocsp = asking.transport.request("POST", asking.url(PCA) + "/v1/ocsp", issuers=None, body=b"0")
    assert ocsp.status == 200
    paths = {request[2] for request in asking.transport.requests}
    assert "/v1/revoked-tickets" in paths
    assert not [path for path in paths if "guides" in path]


@pytest.mark.parametrize(
    "change",
    [{"length": 33}, {"hash": "../x"}, {"tour": "a\r\nb"}, {"guides": ["/v1/guides/0"]},
     {"guides": ["https://a.test/admin", "/v1/guides/0"]},
     {"guides": ["http://a.test/v1/guides/0", "/v1/guides/0"]}],
)  # fmt: skip
def test_a_client_takes_no_tour_that_the_protocol_forbids(asking, change):
    problem = post(asking)
    asking.transport.requests.clear()
    with pytest.raises(Unreachable, match="the puzzle is malformed"):
        solve(asking, {**problem, "puzzle": problem["puzzle"] | change})
    assert asking.transport.requests == []


def test_a_client_gives_up_on_a_server_that_accepts_no_tour(asking, monkeypatch):
    monkeypatch.setattr("vpki.protocol.puzzle.TOUR_LIFETIME", 0)
    with pytest.raises(Unreachable, match="accepted none of 2 tours"):
        asking.vehicle()


def pass_time(world, seconds, **per_second):
    """As all replicas' counts arrive and this worker's housekeeping looks at them."""
    for _ in range(seconds // 2):
        world.wait(2)
        for name, rate in per_second.items():
            name = name if name == "tours" else f"refused:{name.replace('_', '-')}"
            counters.count(world.authority(PCA).pk, name, world.now, 2 * rate)
        counters.flush()
        puzzle_mode.refresh(world.now)
    return post(world)["status"] == 428


def test_a_flood_switches_the_puzzle_on_everywhere_until_it_ends(world, other_replica):
    assert not pass_time(world, 70, bad_signature=150)
    assert pass_time(world, 4, bad_signature=1000)
    assert post(world, name="pca-south")["status"] == 400
    other_replica()
    assert pass_time(world, 2)
    assert pass_time(world, 130, puzzle_required=1000)
    assert AuditEntry.objects.filter(action="flood-began").count() == 1
    # Honest vehicles alone, however many, do not keep it on.
    assert not pass_time(world, 70, puzzle_required=1000, tours=1000)


def test_honest_races_and_our_own_faults_are_not_a_flood(world):
    assert not pass_time(world, 10, overlap=1000, ticket_spent=1000, unavailable=1000)


def test_refusals_and_tours_are_counted(asking):
    post(asking, solution=solve(asking, post(asking)))
    counters.flush()
    counts = dict(Counter.objects.values_list("name", "value"))
    assert counts == {"refused:puzzle-required": 1, "tours": 1, "refused:malformed": 1}


def test_an_operator_can_keep_the_puzzle_off(world):
    puzzle_mode.set_mode(world.authority(PCA), "off", "operator", world.now)
    assert not pass_time(world, 10, bad_signature=1000)
    assert AuditEntry.objects.get(action="puzzle-set").detail == "from auto to off"
    assert (
        outcome(puzzle_mode.set_mode, world.authority(PCA), "yes", "operator", 0) == Code.MALFORMED
    )


def test_the_documented_vector_is_right():
    text = (CHECKOUT / "docs/operate/floods.md").read_text().partition("### Test vector")[2]
    challenge = wire.decode(re.search(r"\{.+\}", text)[0].encode(), Challenge, "the vector")
    stops = {(g, h): a for g, h, a in re.findall(r"GET (\S+)/(\w{64})\n +-> (\w{64})", text)}
    [solution] = re.findall(rf"{HEADER}: (\S+)", text)
    assert take_tour(challenge, lambda *stop: stops[stop]) == solution
    puzzle = Puzzle(bytes(range(32)), "0123456789abcdef" * 2, 5, puzzle_mode.OWN_GUIDES)
    assert puzzle.verify(solution, "/v1/pseudonyms", b"{}", 1_900_000_000) == challenge.tour
