import pytest


@pytest.fixture(autouse=True)
def other_replica(monkeypatch):
    """Call it to go on as a process that shares nothing but the database and Redis."""
    from authority.admission import puzzle_mode, token_buckets
    from authority.storage import cache

    def switch():
        monkeypatch.setattr(token_buckets, "_memory", token_buckets._Memory())
        monkeypatch.setattr(cache, "_resting_until", 0.0)
        puzzle_mode.posts.clear()
        puzzle_mode._looks.clear()

    switch()
    yield switch
    switch()


@pytest.fixture
def redis(redis_server, settings):
    settings.REDIS_URL = redis_server.url
    return redis_server
