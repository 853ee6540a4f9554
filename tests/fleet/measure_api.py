"""`pytest -s tests/fleet/measure_api.py --database postgresql` times a page at two sizes."""

import time

from tests.fleet.growth import grow, queries

SIZES, ROUNDS = (5000, 500_000), 20


def test_a_page_at_two_sizes(scene, api):
    robot, best = api(), {}
    for size in SIZES:
        grow(scene.world, size)
        for name, query in [*queries().items()] * ROUNDS:
            started = time.perf_counter()
            assert len(robot.get(f"vehicles?{query}")["results"]) == 100
            best[name, size] = min(best.get((name, size), 1e9), time.perf_counter() - started)
        for name, load in (
            (
                "the console's list",
                lambda: scene.north.get("/ltca-north/vehicles/?enrolment=ending"),
            ),
            ("the console's counts", lambda: scene.north.get("/ltca-north/fleets/")),
        ) * 5:
            started = time.perf_counter()
            assert load().status_code == 200
            best[name, size] = min(best.get((name, size), 1e9), time.perf_counter() - started)
    for name in dict.fromkeys(name for name, _ in best):
        small, large = (1000 * best[name, size] for size in SIZES)
        print(f"| {name} | {small:.1f} | {large:.1f} | {large / small:.1f} |")
