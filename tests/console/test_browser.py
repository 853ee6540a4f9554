"""Operators at work in Chromium, on a real node."""

import pytest
from playwright.sync_api import expect

from tests.console.accessibility import faults_on
from tests.console.browsing import choose, downloaded, follow, press, real_site, saved_tokens
from vpki.errors import Refusal

VIN = "WVWZZZ1JZXW000001"
FLEET = (
    f"Depot Nord\r\n\r\nVin ;Modell\r\n{VIN.lower()};Käfer\r\nBUS 7;<script>alert(1)</script>\r\n"
)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with real_site(tmp_path_factory.mktemp("console")) as site:
        yield site


@pytest.fixture(scope="module")
def registrar(site):
    return site.operator("registrar", ("ltca-operator", "ltca-north"))


@pytest.fixture(autouse=True)
def no_script_error_and_nothing_blocked(site):
    yield
    complaints, site.complaints = site.complaints, []
    assert not complaints


def test_a_later_login_takes_a_code(site):
    page = site.operator("regular")
    press(page, "Log out")
    site.log_in(page, "regular", site.code("regular", steps_ahead=1))
    expect(page.locator("h1")).to_have_text("Dashboard")
    assert all(cookie["secure"] and cookie["httpOnly"] for cookie in page.context.cookies())
    press(page, "Log out")
    site.log_in(page, "regular")
    expect(page.get_by_role("alert")).to_contain_text("wrong")


def test_an_imported_vehicle_is_evicted_by_a_case_that_two_operators_agree_on(site, registrar):
    registrar.goto("/ltca-north/import/")
    choose(registrar, FLEET.encode("cp1252"))
    expect(registrar.locator("#preview")).to_contain_text("Käfer")
    expect(registrar.locator("#preview")).to_contain_text("<script>alert(1)</script>")
    assert not faults_on(registrar)
    press(registrar, "Import 2 vehicles")
    tokens = saved_tokens(registrar)
    assert set(tokens) == {VIN, "BUS7"}
    assert not faults_on(registrar)
    vehicle = site.vehicle(tokens[VIN])
    pseudonym = vehicle.pseudonyms("pca-south", vehicle.cell(1), via=["ltca-south"])[0]

    analyst = site.operator("analyst", ("ra-analyst", "ra"), ("pca-operator", "pca-south"))
    analyst.goto("/ra/cases/")
    follow(analyst, "File a case")
    analyst.get_by_label("Paste it").fill(pseudonym.encoded.hex())
    analyst.get_by_label("Identify and evict").check()
    analyst.get_by_label("Reason").fill("It reports ice in August.")
    press(analyst, "File the case")
    expect(analyst.locator("#state")).to_have_text("Awaits approval")

    approver = site.operator("approver", ("ra-approver", "ra"), ("ra-identity-viewer", "ra"))
    for link in ("Review", "Case 1", "Approve"):
        follow(approver, link)
    expect(approver.locator(".effects")).to_contain_text("revokes the vehicle")
    press(approver, "Approve")
    for page in (approver, analyst):  # neither is reloaded
        expect(page.locator("#state")).to_have_text("Done")
        expect(page.locator(".hops strong")).to_have_text(["pca-south", "ltca-south", "ltca-north"])
        expect(page.locator(".hops .badge")).to_have_text(["IK matches"] * 3)
        assert VIN not in page.content()
    evidence = downloaded(approver, lambda: press(approver, "Download the evidence"))
    root = site.deployment.root_certificate
    assert VIN in site.node.run("verify_evidence", evidence, "--root", root).values()
    follow(approver, "Show the vehicle")
    press(approver, "Show the vehicle")
    expect(approver.locator("#vehicle")).to_have_text(VIN)

    follow(registrar, "See the vehicles")
    follow(registrar, VIN)
    expect(registrar.locator("#status")).to_have_text("Revoked")
    analyst.goto("/pca-south/status/")
    analyst.get_by_label("A serial").fill(pseudonym.serial.hex(":").upper())
    press(analyst, "Look it up")
    expect(analyst.locator("#result .badge")).to_have_text("Revoked")
    with pytest.raises(Refusal, match="revoked"):
        vehicle.ticket("pca-north", vehicle.cell(3))


def test_a_large_import_shows_progress_after_a_faulty_file_was_mended(registrar):
    rows = "VIN\n" + "".join(f"LORRY{number:05}\n" for number in range(10_000))
    registrar.goto("/ltca-north/import/")
    choose(registrar, f"{rows}{'X' * 70}\n".encode())
    expect(registrar.get_by_role("alert")).to_contain_text("10002")
    choose(registrar, rows.encode())
    registrar.evaluate(
        """window.steps = [];
        new MutationObserver((all) => steps.push(...all.map((m) => m.addedNodes[0].data)))
            .observe(document.getElementById("step"), {childList: true})"""
    )
    press(registrar, "Import 10,000 vehicles")
    assert len(saved_tokens(registrar)) == 10_000
    assert "Registering: 4,000 of 10,000" in registrar.evaluate("steps")
    registrar.reload()
    choose(registrar, rows.encode())
    expect(registrar.locator("#preview")).to_contain_text("0 new vehicles, 10,000 already")


def test_vehicles_are_suggested_selected_and_suspended_together(site, registrar):
    for name in ("TAXI1", "TAXI2"):
        site.deployment.register("ltca-north", name)
    registrar.goto("/ltca-north/vehicles/")
    registrar.get_by_label("Search").fill("tax")
    expect(registrar.locator("#suggestions option")).to_have_text(["TAXI1", "TAXI2"])
    press(registrar, "Search")
    registrar.wait_for_url("**q=tax**")
    registrar.locator("#action-toggle").check()
    registrar.locator("select[name=action]").select_option("Suspend")
    press(registrar, "Go")
    expect(registrar.locator("h1")).to_have_text("Suspend 2 vehicles?")
    registrar.get_by_label("Reason").fill("Licence lapsed")
    press(registrar, "Suspend")
    expect(registrar.locator("#result_list .badge")).to_have_text(["Suspended"] * 2)


def test_a_reload_or_a_second_request_at_once_shows_the_same_token(site, registrar):
    registrar.goto("/ltca-north/vehicles/register/")
    registrar.get_by_label("Vehicle id or VIN").fill("TWICE")
    pages = registrar.evaluate(
        """() => Promise.all([1, 2, 3].map(async () => {
            const body = new FormData(document.querySelector("main form"));
            return (await fetch(location, {method: "POST", body})).text();
        }))"""
    )
    registrar.get_by_role("button", name="Register").dblclick()
    token = registrar.locator("#secret").inner_text()
    registrar.reload()
    expect(registrar.locator("#secret")).to_have_text(token)
    assert all(token in page for page in pages) and site.vehicle(token).ltc


def test_a_fleets_name_can_be_typed_at_any_moment_of_an_import(site, registrar):
    for name, wait in (("Early", False), ("Late", True)):
        registrar.goto("/ltca-north/import/")
        choose(registrar, f"VIN\n{name}1\n".encode())
        if wait:
            expect(registrar.locator("#preview")).to_contain_text("1 new vehicle")
        registrar.get_by_label("Fleet for the rows").press_sequentially(name)
        if not wait:
            registrar.keyboard.press("Tab")
        registrar.get_by_role("button", name="Import 1 vehicle").click(delay=600)
        assert len(saved_tokens(registrar)) == 1
        assert site.node.run("vehicle", "show", f"{name}1", "--ltca", "ltca-north")["fleet"] == name


def test_an_import_whose_answer_was_lost_gives_its_tokens_at_the_next_click(site, registrar):
    registrar.goto("/ltca-north/import/")
    choose(registrar, b"VIN\nLOST1\n")
    registrar.evaluate(
        """() => { const real = fetch;
        window.fetch = async (address, options) => {
            if (address !== "run/") return real(address, options);
            window.fetch = real;
            await (await real(address, options)).text();
            throw new TypeError("lost");
        } }"""
    )
    press(registrar, "Import 1 vehicle")
    expect(registrar.get_by_role("alert")).to_contain_text("connection broke")
    press(registrar, "Import 1 vehicle")
    assert site.vehicle(saved_tokens(registrar)["LOST1"]).ltc


def test_an_export_follows_a_date_that_was_only_typed(site):
    page = site.operator("auditor", superuser=True)
    page.goto("/audit/")
    page.get_by_label("To", exact=True).fill("2001-01-01")
    assert (
        len(downloaded(page, lambda: press(page, "Export as CSV")).read_bytes().splitlines()) == 1
    )
