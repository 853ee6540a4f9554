"""axe-core on every page, in Chromium.

The pages are those of `actions.TABLE`, and a test fails for a route that it lacks. So a
new page is judged here with no further step. `PICTURES=FOLDER` also saves how each one looks.
"""

import os
import re
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from django.contrib.staticfiles import finders
from playwright.sync_api import expect

from tests.console.accessibility import faults_on
from tests.console.actions import TABLE, data_for
from tests.console.browsing import launched, press
from tests.console.scene import browser
from tests.console.test_investigating import accuse
from tests.console.test_roles import _try
from tests.revocation.its_messages import cam, denm, geobroadcast
from tests.support.world import PASSWORD

PHONE, DESKTOP = {"width": 360, "height": 720}, {"width": 1280, "height": 800}
VIEWER = "/api/v1/docs"
# What a theme or a width can change. The other rules read the markup alone.
LOOKS = ["color-contrast", "link-in-text-block", "scrollable-region-focusable"]
VIEWS = [(PHONE, "light", None), (DESKTOP, "dark", LOOKS)]
OTHER_VIEWS = [(PHONE, "dark", LOOKS), (DESKTOP, "light", LOOKS)]
# Loading axe anew takes longer than running it. So a page with the same styles and scripts as the
# last is put into that one's document.
SWAP = """(html) => {
    const next = new DOMParser().parseFromString(html, "text/html");
    const files = (page) => [...page.querySelectorAll("link, script")].map((x) => x.outerHTML);
    if (`${files(next)}` !== `${files(document)}`) return false;
    document.title = next.title;
    document.body.className = next.body.className;
    document.body.replaceChildren(...next.body.childNodes);
    return true;
}"""


@pytest.fixture
def pages(scene, request):
    """Pages by a name, and other files by path. Django cannot be called once Playwright runs."""
    found, world = {}, scene.world

    def keep(name, response):
        if b"<html" in getattr(response, "content", b"")[:200]:
            found[re.sub(r"\W+", "-", name).strip("-") or "dashboard"] = response

    for path in ("/ltca-north/vehicles/", "/ra/cases/", "/ra/reports/"):
        keep(f"{path} empty", scene.root.get(path))
    values = request.getfixturevalue("names")
    routes = set()
    for path, _, data in ((*row, None)[:3] for row in TABLE):
        response, _, _ = _try(scene.root, path.format(**values), None)
        # The same page at another kind of authority has the same markup.
        if (
            route := (response.resolver_match.url_name, path.split("/")[-2], str(data))
        ) not in routes:
            routes.add(route)
            keep(path, response)
            if data is not None:
                keep(
                    f"{path} sent",
                    _try(scene.root, path.format(**values), data_for(scene, data))[0],
                )

    said = [
        cam(48, 11.001),
        cam(48.0004, 11.0019, heading=450),
        geobroadcast(denm(48.001)),
        b"\xff",
    ]
    scene.root.post("/pca-south/kinds/open/")
    suspect, _ = accuse(world, said[::-1])
    keep("suspect with positions", shown := scene.root.get(suspect))
    keep("reports with positions", scene.root.get("/ra/reports/"))
    form = {"action": "evict", "reason": "It reports ice on a dry road."}
    case = scene.root.post(f"/ra/reports/{shown.context['newest'].pk}/file/", form).url
    keep("case with positions", scene.root.get(case))
    keep("case done", scene.root.get(f"/ra/cases/{values['done']}/"))
    keep("form refused", scene.root.post("/ra/cases/file/", {}))
    keep("not found", scene.root.get("/nowhere/"))
    keep("forbidden", (nobody := scene.as_(name="nobody")).get("/operators/"))
    keep("no role", nobody.get("/"))
    keep("login", browser().get("/login/"))
    login = {"username": world.operator("newcomer").username, "password": PASSWORD}
    keep("login refused", browser().post("/login/", {**login, "password": "wrong"}))
    keep("enrol", browser().post("/login/", login, follow=True))
    viewer = scene.root.get(VIEWER)
    files = re.findall('(?:href|src)="(/[^"]+)"', viewer.text)
    found |= {path: scene.root.get(path) for path in ("/jsi18n/", VIEWER, *files)}
    return found


def replaying(chromium, pages):
    """A tab that gets those responses, with their security policy, and reaches no network."""

    def answer(route):
        path = urlsplit(route.request.url).path
        if path.startswith("/static/"):
            return route.fulfill(path=finders.find(path.removeprefix("/static/")))
        response = pages.get(path) or pages[path.strip("/")]
        return route.fulfill(body=response.content, headers=dict(response.headers))

    page = chromium.new_page(base_url="https://console.test", reduced_motion="reduce")
    page.route("**/*", answer)
    return page


def test_no_page_has_a_fault_on_a_phone_or_a_desktop_in_either_theme(pages):
    faults, pictures = {}, os.environ.get("PICTURES")
    with launched() as chromium:
        page = replaying(chromium, pages)
        page.on("pageerror", lambda error: faults.setdefault(str(error), []).append(page.url))
        for size, theme, rules in VIEWS + (OTHER_VIEWS if pictures else []):
            page.set_viewport_size(size)
            page.emulate_media(color_scheme=theme)
            for name in (name for name in pages if "/" not in name):
                if not page.evaluate(SWAP, pages[name].text):
                    page.goto(f"/{name}")
                for fault in faults_on(page, rules):
                    faults.setdefault(fault, []).append(f"{name} {theme}")
                if pictures:
                    file = Path(pictures, f"{name}-{size['width']}-{theme}.png")
                    page.screenshot(path=file, full_page=True)

        page.set_viewport_size(PHONE)
        for name in ("ra-cases", "ra-reports", "suspect-with-positions"):
            page.goto(f"/{name}")
            expect(page.get_by_role("link", name="File a").first).to_be_in_viewport(ratio=1)
        assert page.locator("main").bounding_box()["y"] < PHONE["height"] / 10
        press(page, "Menu")
        expect(page.get_by_role("link", name="Audit log")).to_be_in_viewport()
        expect(page.get_by_role("button", name="Log out")).to_be_in_viewport()
        assert not faults_on(page)

        page.evaluate("document.querySelector('th').textContent = ''")
        assert faults_on(page)[0].startswith("empty-table-header")  # so axe does look

        page.goto(VIEWER)
        expect(page.locator(".opblock").first).to_be_visible()
        faults |= {fault: [VIEWER] for fault in faults_on(page)}
    assert not faults, "\n".join(f"{fault} on {where}" for fault, where in faults.items())
