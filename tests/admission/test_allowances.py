import pytest

from authority.admission import token_buckets
from authority.admission.token_buckets import FREE_COPIES, RateLimit, Verdict, charge, refill, take
from authority.storage import cache

NOW = 1_900_000_000
THREE = RateLimit(burst=3, seconds_each=10)


@pytest.fixture(params=["memory", "redis"])
def either(request):
    if request.param == "redis":
        request.getfixturevalue("redis")
    yield
    assert bool(token_buckets._memory._values) == (request.param == "memory")


def waits(count, now=NOW):
    return [take("a", THREE, now).retry_after for _ in range(count)]


def test_a_bucket_allows_its_burst_and_then_its_rate(either):
    assert waits(5) == [0, 0, 0, 10, 10]
    assert waits(1, NOW + 9) == [1]
    assert waits(2, NOW + 10) == [0, 10]
    assert waits(4, NOW + 10_000) == [0, 0, 0, 10]
    assert take("b", THREE, NOW).retry_after == 0


def test_copies_of_a_request_are_free_but_not_endless(either):
    verdicts = [take("a", THREE, NOW, b"same") for _ in range(FREE_COPIES + 1)]
    assert verdicts == [
        Verdict(0, False),
        *[Verdict(0, True)] * (FREE_COPIES - 1),
        Verdict(1, True),
    ]
    assert waits(3) == [0, 0, 10]


def test_a_refused_request_does_not_pass_by_being_sent_twice(either):
    waits(3)
    assert take("a", THREE, NOW, b"late") == Verdict(10, False)
    assert take("a", THREE, NOW, b"late") == Verdict(10, True)
    assert take("a", THREE, NOW + 10, b"late") == Verdict(0, True)
    assert waits(1, NOW + 10) == [10]


def test_a_debt_is_waited_off_or_forgiven(either):
    charge("a", THREE, 10, NOW)
    assert waits(1) == [80]
    refill("a")
    assert waits(1) == [0]


def test_replicas_share_a_bucket_and_all_that_redis_holds_expires(redis, other_replica):
    take("a", THREE, NOW, b"request")
    other_replica()
    assert waits(3) == [0, 0, 10]
    assert [redis.client.ttl(key) > 0 for key in redis.client.scan_iter()] == [True, True]


def test_limits_hold_while_redis_is_down_and_are_shared_again_after(redis, monkeypatch):
    assert waits(1) == [0]
    redis.stop()
    assert waits(4) == [0, 0, 0, 10]
    redis.start()
    monkeypatch.setattr(cache, "_resting_until", 0.0)
    waits(1)
    assert redis.client.keys()


def test_memory_is_bounded_and_drains(monkeypatch):
    monkeypatch.setattr(token_buckets, "MOST_IN_MEMORY", 50)
    for number in range(200):
        take(str(number), THREE, NOW)
    assert len(token_buckets._memory._values) == 50
    for later in range(30):
        take("a", THREE, NOW + 100 * (later + 1))
    assert len(token_buckets._memory._values) == 1
