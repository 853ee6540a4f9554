from contextlib import closing

import psycopg2

from tests.demo.running import Demo


def test_the_demo_uses_postgresql_and_celery_when_they_are_set(tmp_path, postgres, redis_server):
    folder, url = tmp_path / "demo", postgres.new_database()
    with Demo(
        folder, "--port", "0", "--exit", DATABASE_URL=url, REDIS_URL=redis_server.url
    ) as demo:
        demo.finish()
    with closing(psycopg2.connect(url)) as connection, connection.cursor() as cursor:
        cursor.execute("SELECT identifier FROM vehicles_vehicle WHERE status = 'revoked'")
        assert cursor.fetchall() == [("DEMO-OFFENDER-001",)]
    assert redis_server.client.info("commandstats")["cmdstat_brpop"]["calls"]
    assert (list(folder.glob("secmace.sqlite3*")), demo.children()) == ([], [])

    with Demo(tmp_path / "other", "--port", "0", "--exit", DATABASE_URL=url) as other:
        assert "the database already holds" in other.finish(1)[1]
