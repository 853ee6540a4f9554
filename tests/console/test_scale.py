from django.db import connection
from django.test.utils import CaptureQueriesContext

from tests.console.growth import grow, load, pages


def test_no_page_counts_a_table_or_queries_for_each_row(scene):
    def queries(page):
        with CaptureQueriesContext(connection) as captured:
            load(scene.root, *page)
        return [query["sql"] for query in captured]

    every = pages(scene)
    load(scene.root, "/", None)
    grow(scene, 12)
    few = {name: len(queries(page)) for name, page in every.items()}
    for number in range(3):
        scene.world.operator(f"operator{number}", "ra-analyst")
    grow(scene, 700)
    for name, page in every.items():
        found = queries(page)
        assert len(found) == few[name], name
        counted = [sql for sql in found if "COUNT(" in sql]
        # Only open cases and recent reports are counted.
        assert all('"ra_case"."state" IN' in q or '"received_at" >' in q for q in counted), name
