"""Chromium in front of a real node."""

import base64
import csv
import shutil
import time
from contextlib import contextmanager

from django_otp.oath import TOTP
from playwright.sync_api import expect, sync_playwright

from evaluation.testbed import AuthorityPlan, Deployment, DomainPlan
from tests.support.programs import require_program
from tests.support.raw_vehicle import RawVehicle, now
from vpki.directory import read_directory
from vpki.directory.trust import Trust, load_root
from vpki.protocol.calls import fetch_directory
from vpki.transport import HttpsTransport
from vpki.x509.identity import Role

PATIENCE = 60_000  # milliseconds
AUTHORITIES = [
    AuthorityPlan("ltca-north", Role.LTCA, "north"),
    AuthorityPlan("pca-north", Role.PCA, "north"),
    AuthorityPlan("ltca-south", Role.LTCA, "south"),
    AuthorityPlan("pca-south", Role.PCA, "south", "ieee1609dot2"),
    AuthorityPlan("ra", Role.RA, "north"),
]


class Site:
    """A node with default settings, so the console is as in production behind an SSH tunnel."""

    def __init__(self, deployment, chromium):
        self.deployment, self.chromium, self.node = deployment, chromium, deployment.node_of("ra")
        deployment.create()
        deployment.introduce()
        self.url = self.node.serve("--console", "127.0.0.1:0")["console"]
        self.complaints = []  # script errors, and what the content security policy blocked
        self.passwords, self.keys = {}, {}

    def add_operator(self, name, *grants, superuser=False):
        added = self.node.run("operator", "add", name, *["--superuser"] * superuser)
        self.passwords[name] = added["password"]
        for role, authority in grants:
            self.node.run("operator", "grant", name, role, authority)

    def new_page(self):
        page = self.chromium.new_page(base_url=self.url, viewport={"width": 1280, "height": 800})
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", lambda error: self.complaints.append(str(error)))
        page.on("console", lambda m: m.type == "error" and self.complaints.append(m.text))
        return page

    def code(self, name, steps_ahead=0):
        totp = TOTP(self.keys[name])
        totp.time = time.time() + 30 * steps_ahead
        return f"{totp.token():06}"

    def log_in(self, page, name, code=""):
        page.goto("/")
        page.get_by_label("Username").fill(name)
        page.get_by_label("Password").fill(self.passwords[name])
        page.get_by_label("Authenticator code").fill(code)
        press(page, "Log in")

    def enrol(self, page, name):
        self.keys[name] = base64.b32decode(page.locator("#totp-key").inner_text())
        page.get_by_label("The code that the app shows").fill(self.code(name))
        press(page, "Confirm")
        expect(page.locator("h1")).to_have_text("Dashboard")

    def operator(self, name, *grants, superuser=False):
        """The page of a new operator, who has logged in for the first time."""
        self.add_operator(name, *grants, superuser=superuser)
        page = self.new_page()
        self.log_in(page, name)
        self.enrol(page, name)
        return page

    def vehicle(self, token):
        transport = HttpsTransport()
        trust = Trust(load_root(self.deployment.root_certificate.read_bytes()))
        signed = fetch_directory(transport, self.deployment.urls["ra"])
        directory, _ = read_directory(signed, trust, now(), 30)
        return RawVehicle(transport, lambda: directory, "ltca-north").enrol(token)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def follow(page, name):
    page.get_by_role("main").get_by_role("link", name=name, exact=True).click()


def choose(page, content):
    file = {"name": "fleet.csv", "mimeType": "text/csv", "buffer": content}
    page.get_by_label("Fleet file").set_input_files(file)


def downloaded(page, click):
    with page.expect_download() as download:
        click()
    return download.value.path()


def saved_tokens(page):
    path = downloaded(page, lambda: follow(page, "Download the tokens"))
    return dict(list(csv.reader(path.read_text("utf-8-sig").splitlines()))[1:])


@contextmanager
def launched():
    # The same engine without the browser's own windows, which cost more than our pages do.
    program = shutil.which("chromium-headless-shell") or require_program("chromium")
    flags = ["--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    expect.set_options(timeout=PATIENCE)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program, args=flags) as chromium,
    ):
        yield chromium


@contextmanager
def real_site(folder):
    domains = [DomainPlan("north"), DomainPlan("south")]
    with launched() as chromium, Deployment(folder, domains, AUTHORITIES) as deployment:
        yield Site(deployment, chromium)
