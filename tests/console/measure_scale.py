"""`pytest -s tests/console/measure_scale.py` prints the table in docs/reference/performance.md."""

import time

from django.db import connection

from pca.models import Pseudonym
from tests.console.growth import count_a_day, grow, load, pages

ROUNDS = 15


def test_pages_at_two_sizes(scene):
    # PostgreSQL works in another process, so only the clock on the wall sees its share.
    clock = time.process_time if connection.vendor == "sqlite" else time.perf_counter
    every, best = pages(scene), {}
    count_a_day(scene.world)
    for size in (1000, 100_000):
        grow(scene, size)
        assert Pseudonym.objects.count() == 10 * size
        for _ in range(ROUNDS):
            for name, page in every.items():
                started = clock()
                load(scene.root, *page)
                best[name, size] = min(best.get((name, size), 1e9), 1000 * (clock() - started))
    for name in every:
        small, large = best[name, 1000], best[name, 100_000]
        print(f"| {name} | {small:.1f} | {large:.1f} | {large / small:.1f} |")
