import pytest


@pytest.fixture(autouse=True)
def other_replica(monkeypatch):
    """Call it to go on as a process that shares nothing but the database and Redis."""
    from authority import allowances, cache, puzzles

    def switch():
        monkeypatch.setattr(allowances, "_memory", allowances._Memory())
        monkeypatch.setattr(cache, "_resting_until", 0.0)
        puzzles.posts.clear()
        puzzles._looks.clear()

    switch()
    yield switch
    switch()


@pytest.fixture
def redis(redis_server, settings):
    settings.REDIS_URL = redis_server.url
    return redis_server
