"""`python -m tests.console.screenshots FOLDER`: every page, in light and dark.

The node is real, and so is all that is done on it. The dashboard's last hour is made up.
"""

import math
import random
import sqlite3
import sys
import tempfile
from contextlib import closing
from itertools import count
from pathlib import Path

from playwright.sync_api import expect

from tests.console.browsing import choose, follow, press, real_site, saved_tokens
from tests.support.raw_vehicle import now
from vpki.formats.registry import FORMATS

MODELS = ("Delivery van", "City bus", "Taxi", "Refuse lorry", "Ambulance")
FLEET = "VIN,Type,Depot\n" + "".join(
    f"WVWZZZ1JZXW{number:06},{MODELS[number % 5]},Depot {number % 3 + 1}\n" for number in range(60)
)


def write(site, statement, rows):
    with closing(sqlite3.connect(site.node.home / "secmace.sqlite3", timeout=60)) as database:
        database.executemany(statement, rows)
        database.commit()


def make_up_an_hour(site):
    rng, rows = random.Random(1), []
    for minute in range(60):
        tickets = int(900 + 500 * math.sin(minute / 14) + rng.randrange(160))
        values = {
            ("ltca-north", "tickets"): tickets,
            ("pca-north", "pseudonyms"): tickets * 9 + rng.randrange(tickets),
            ("pca-north", "revocations"): rng.randrange(8, 22) * (rng.random() < 0.15),
            ("ra", "reports"): rng.randrange(9) * (rng.random() < 0.5),
            ("ltca-north", "refused:clock-skew"): rng.randrange(5),
            ("ltca-north", "refused:overlap"): rng.randrange(3),
            ("ltca-north", "refused:revoked"): rng.random() < 0.4,
            ("pca-north", "refused:ticket-spent"): rng.random() < 0.2,
        }
        time = (now() // 60 - minute) * 60
        rows += [(time, name, value, at) for (at, name), value in values.items()]
    insert = "INSERT OR REPLACE INTO authority_counter (authority_id, minute, name, value)"
    write(site, f"{insert} SELECT id, ?, ?, ? FROM authority_authority WHERE name = ?", rows)


def tour(site, folder):
    numbers = count(1)

    def shoot(page, name, path=None):
        if path:
            page.goto(path)
        page.wait_for_load_state()
        number = next(numbers)
        for scheme in ("dark", "light"):
            page.emulate_media(color_scheme=scheme)
            file = folder / f"{number:02}-{name}-{scheme}.png"
            page.screenshot(path=file, full_page=True, animations="disabled")

    site.add_operator("admin", superuser=True)
    page = site.new_page()
    shoot(page, "login", "/")
    site.log_in(page, "admin")
    shoot(page, "enrol")
    site.enrol(page, "admin")
    shoot(page, "dashboard-empty", "/")
    for path in ("ltca-north/vehicles", "ra/cases", "ra/reports"):
        shoot(page, f"{path.partition('/')[2]}-empty", f"/{path}/")

    shoot(page, "import", "/ltca-north/import/")
    choose(page, FLEET.encode())
    page.wait_for_selector("#preview h2")
    shoot(page, "import-preview")
    press(page, "Import 60 vehicles")
    token = saved_tokens(page)["WVWZZZ1JZXW000059"]
    shoot(page, "import-done")
    shoot(page, "replace-tokens", "/ltca-north/import/tokens/")
    shoot(page, "register", "/ltca-north/vehicles/register/")
    page.get_by_label("Vehicle id").fill("WDB9066331S000001")
    press(page, "Register")
    shoot(page, "token")

    vehicle = site.vehicle(token)
    vehicle.pseudonyms("pca-north")
    pseudonym = vehicle.pseudonyms("pca-south", vehicle.cell(1), via=["ltca-south"])[0]
    own = vehicle.pseudonyms("pca-north", vehicle.cell(2))[0]
    message = FORMATS["x509"].sign_message(own, vehicle.keys[own.key], b"ice", own.period.start)
    write(
        site,
        "INSERT INTO ra_report (authority_id, suspect, reporter, message, reason, received_at) "
        "SELECT id, ?, ?, ?, 'Reports ice on a dry road', ? "
        "FROM authority_authority WHERE name = 'ra'",
        [(own.serial, bytes([n]), message, now()) for n in range(3)],
    )
    flag = "UPDATE vehicles_vehicle SET flagged_at = ?, flag_reason = ? WHERE id = 60"
    write(site, flag, [(now(), "It asked for tickets faster than its allowance.")])
    shoot(page, "vehicles", "/ltca-north/vehicles/?q=0005")
    page.locator("#action-toggle").check()
    page.locator("select[name=action]").select_option("Suspend")
    press(page, "Go")
    shoot(page, "bulk")
    for name in ("", "revoke/", "token/"):
        shoot(page, f"vehicle-{name[:-1]}", f"/ltca-north/vehicles/60/{name}")
    shoot(page, "policy", "/ltca-north/policy/")
    page.get_by_label("Refill interval").fill("60")
    page.get_by_label("Resolution period").fill("30")
    press(page, "Review the change")
    shoot(page, "policy-confirm")
    shoot(page, "trust", "/ltca-north/trust/")
    page.get_by_role("link", name="Stop trusting").first.click()
    shoot(page, "trust-confirm")
    shoot(page, "protection", "/pca-north/protection/")

    shoot(page, "reports", "/ra/reports/")
    follow(page, "File a case")
    page.get_by_label("Identify the vehicle").check()
    page.get_by_label("Reason").fill("Three reports of ice on a dry road.")
    shoot(page, "file-from-report")
    press(page, "File the case")
    shoot(page, "own-case")
    analyst = site.operator("analyst", ("ra-analyst", "ra"))
    shoot(analyst, "forbidden", "/operators/")
    analyst.goto("/ra/cases/file/")
    analyst.get_by_label("Paste it").fill("not a pseudonym")
    analyst.get_by_label("Identify and evict").check()
    analyst.get_by_label("Reason").fill("Sends false emergency-brake warnings on the ring road.")
    press(analyst, "File the case")
    shoot(analyst, "file-refused")
    analyst.get_by_label("Paste it").fill(pseudonym.encoded.hex())
    press(analyst, "File the case")
    analyst.wait_for_selector("#state")
    for name in ("", "reject/", "approve/"):
        shoot(page, f"case-{name[:-1]}", f"/ra/cases/2/{name}")
    press(page, "Approve")
    expect(page.locator("#state")).to_have_text("Done")
    shoot(page, "case-done")
    page.goto("/ra/cases/2/identity/")
    press(page, "Show the vehicle")
    shoot(page, "identity")
    shoot(page, "cases", "/ra/cases/")
    shoot(page, "vehicle-evicted", "/ltca-north/vehicles/60/")
    page.goto("/pca-north/status/")
    page.get_by_label("A serial").fill(own.serial.hex(":"))
    press(page, "Look it up")
    shoot(page, "status")
    for path in (
        "pca-north/crls",
        "audit",
        "operators",
        "operators/2",
        "operators/add",
        "password",
    ):
        shoot(page, path.replace("/", "-"), f"/{path}/")
    make_up_an_hour(site)
    shoot(page, "dashboard", "/")
    page.set_viewport_size({"width": 420, "height": 800})
    shoot(page, "dashboard-narrow")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home, real_site(Path(home)) as running:
        tour(running, Path(sys.argv[1]))
