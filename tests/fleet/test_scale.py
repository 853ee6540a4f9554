"""`measure_api.py` times what this file counts."""

from django.db import connection
from django.test.utils import CaptureQueriesContext

from tests.fleet.growth import grow, queries


def work(sql):
    """The rows that PostgreSQL reads, or SQLite's steps by the hundred."""
    with connection.cursor() as cursor:
        if connection.vendor == "sqlite":
            steps = []
            connection.connection.set_progress_handler(lambda: steps.append(1), 100)
            cursor.execute(sql).fetchall()
            connection.connection.set_progress_handler(None, 0)
            return len(steps)
        cursor.execute(f"EXPLAIN (ANALYZE, FORMAT JSON) {sql}")
        nodes = [cursor.fetchone()[0][0]["Plan"]]
    for node in nodes:
        nodes += node.get("Plans", [])
    return max(node["Actual Rows"] + node.get("Rows Removed by Filter", 0) for node in nodes)


def test_a_page_costs_no_more_in_a_larger_registry(scene, api):
    def cost(query):
        """Of the first page and of the last, where a walk would read on to the table's end."""
        address, costs = f"vehicles?{query}", []
        for _ in range(3 if "&" in query else 1):
            with CaptureQueriesContext(connection) as captured:
                page = robot.get(address)
            assert page["results"] and len(captured) < 10
            costs.append(sum(work(q["sql"]) for q in captured if '"vehicles_vehicle"' in q["sql"]))
            address = page["next"] or address
        return max(costs)

    robot = api()
    grow(scene.world, 5000)
    small = {name: cost(query) for name, query in queries().items()}
    grow(scene.world, 25_000)
    for name, query in queries().items():
        assert 0 < cost(query) <= 2 * small[name], name
