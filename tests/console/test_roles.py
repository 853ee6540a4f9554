"""Each role on each page and action."""

import pytest
from django.db import connection, transaction
from django.urls import resolve

from authority.console.site import site
from authority.models import AuditEntry, AuditHead
from tests.console.actions import OPERATORS, TABLE, data_for
from tests.console.scene import browser


def _try(client, path, data):
    """Returns the response, the audit entries that it left, and whether it wrote anything."""
    cookies, last, verbs = dict(client.cookies.items()), AuditHead.objects.get(), set()

    def note(execute, sql, *rest):
        verbs.add(sql.partition(" ")[0])
        return execute(sql, *rest)

    with transaction.atomic(), connection.execute_wrapper(note):
        response = client.get(path) if data is None else client.post(path, data)
        response.getvalue()
        entries = AuditEntry.objects.filter(pk__gt=last.sequence)
        actions = list(entries.values_list("action", flat=True))
        transaction.set_rollback(True)
    client.cookies.update(cookies)
    return response, actions, bool(verbs & {"INSERT", "UPDATE", "DELETE"})


@pytest.mark.parametrize("part", range(4))  # in one piece, a slow machine would take it for hung
def test_each_role_reaches_its_own_pages_and_actions_and_no_others(scene, names, part):
    clients = {who: scene.as_(role, at=at, name=who) for who, (role, at) in OPERATORS.items()}
    clients |= {"no-role": scene.as_(name="no-role"), "superuser": scene.root}
    clients["fleet"] = scene.fleet_operator
    for path, allowed, data, logged in ((*row, None, None)[:4] for row in TABLE[part::4]):
        path = path.format(**names)
        for who, client in clients.items():
            permitted = who in [*allowed.split(), "superuser"]
            response, actions, wrote = _try(client, path, None)
            expected = (200, 405) if data is not None else (200,)
            assert response.status_code in (expected if permitted else (403,)), (who, path)
            assert not wrote, (who, path)
            if data is None:
                continue
            response, actions, wrote = _try(client, path, data_for(scene, data))
            assert response.status_code in ((200, 302) if permitted else (403,)), (who, path)
            assert permitted or not wrote, (who, path)
            assert wrote or not actions, (who, path)
            entry = logged if permitted else None
            if isinstance(entry, dict):  # the page is open to more roles than the service is
                entry = next(iter(entry.values())) if who == "superuser" else entry.get(who)
            assert entry in actions if entry else not actions, (who, path)


def test_every_page_needs_a_login_with_both_factors(scene, names):
    password_only = browser()
    password_only.force_login(scene.world.operator("half", superuser=True))
    for client in (browser(), password_only):
        for path in (row[0].format(**names) for row in TABLE):
            for data in (None, {}):
                response, _, wrote = _try(client, path, data)
                assert response.status_code == 302 and not wrote, path
                assert response.url.startswith("/login/") or path == "/logout/"


def test_the_table_has_every_page():
    class Ones(dict):
        def __missing__(self, _):
            return 1

    tried = {resolve(row[0].format_map(Ones()).partition("?")[0]).url_name for row in TABLE}
    before_login = {"login", "enrol", "sign_on", "sign_on_done", "sign_on_code"}
    assert {route.name for route in site.get_urls()} - tried == {*before_login, "jsi18n"}
