"""Chromium, a real node that is set up as the manual says, and the provider on another site."""

import base64
import re
import sqlite3
import textwrap
import time
from contextlib import closing
from importlib import metadata
from urllib.parse import urlsplit

from django_otp.oath import totp
from playwright.sync_api import expect

from evaluation.testbed.node import Node
from evaluation.testbed.ports import Ports
from tests.console.accessibility import faults_on
from tests.console.browsing import follow, launched, press
from tests.support.programs import CHECKOUT
from tests.support.waiting import wait_for

PAGE = (CHECKOUT / "docs/operate/sign-on.md").read_text()
MANUAL = textwrap.dedent(re.search(r"```toml\n(.*?) *```", PAGE, re.DOTALL)[1])


def set_up(folder, provider, url):
    text = re.sub('issuer = ".*"', f'issuer = "{provider.issuer}"', MANUAL)
    text = re.sub('client_id = ".*"', f'client_id = "{provider.client_id}"', text)
    text += f'[authority.ltca]\nrole = "ltca"\ndomain = "north"\nurl = "{url}"\n'
    (folder / "node.toml").write_text(text)
    (folder / "client-secret").write_text(provider.secret)
    node = Node(folder / "home")
    for line in (
        "create_root ../root",
        "apply ../node.toml",
        "certify ../ltca.csr --root ../root",
        "apply ../node.toml",
    ):
        process = node.spawn("secmace_site", *line.split())
        process.communicate(timeout=120)
        assert process.returncode == 0, node.log.read_text()
    return node


def test_signing_on_twice_and_being_removed(provider, tmp_path):
    with Ports() as ports, launched() as chromium:
        console = f"http://localhost:{(port := ports.reserve())}"
        provider.register(console)
        provider.person("8f3a", "pki-vans", preferred_username="ann")
        node = set_up(tmp_path, provider, f"https://localhost:{ports.reserve()}")
        with closing(node):
            urls = node.serve("--console", f"127.0.0.1:{port}", "--metrics", "127.0.0.1:0")
            page, complaints = chromium.new_page(base_url=console), []
            page.on("console", lambda m: m.type == "error" and complaints.append(m.text))
            page.route(  # the mock's pages link to a style sheet on the internet
                lambda url: urlsplit(url).hostname not in ("localhost", "127.0.0.1"),
                lambda route: route.fulfill(body="", content_type="text/css"),
            )

            def visit_the_provider():
                assert not faults_on(page)
                follow(page, "Log in with single sign-on")
                page.get_by_placeholder("sub").fill("8f3a")
                press(page, "Authorize")

            page.goto("/")
            visit_the_provider()
            key = base64.b32decode(page.locator("#totp-key").inner_text())
            page.get_by_label("The code that the app shows").fill(f"{totp(key):06}")
            press(page, "Confirm")
            version = metadata.version("secmace")
            expect(page.locator("#menu")).to_contain_text(f"Version {version}")
            metrics = provider.http.get(f"{urls['metrics'].rstrip('/')}/metrics", timeout=30).text
            assert f'secmace_build_info{{version="{version}"}} 1' in metrics

            press(page, "Log out")
            page.goto("/ltca/vehicles/")
            visit_the_provider()
            page.get_by_label("The code that the app shows").fill(f"{totp(key, drift=1):06}")
            assert not faults_on(page)
            press(page, "Log in")
            expect(page).to_have_url(f"{console}/ltca/vehicles/")
            expect(page.locator(".account")).to_contain_text("sso:ann")
            assert [
                each for each in complaints if "favicon" not in each and "404" not in each
            ] == []

            provider.remove("8f3a")
            with closing(sqlite3.connect(node.home / "secmace.sqlite3")) as database, database:
                sql = "UPDATE authority_provideraccount SET asked_at = ?"  # spares the minute
                database.execute(sql, [int(time.time()) - 60])
            wait_for(lambda: time.sleep(0.5) or "/login/" in page.reload().url, "the logout", 60)
