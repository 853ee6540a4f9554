from evaluation.testbed import redis_server
from tests.support.programs import require_program


class RedisServer(redis_server.RedisServer):
    """Skips the test, or fails it in CI, where Redis is not installed."""

    def __init__(self, *arguments):
        require_program("redis-server")
        super().__init__(*arguments)
