"""What an LTCA's operators take away after a backup. A restore must give none of it back."""

import re
import secrets
from collections.abc import Callable
from urllib.parse import urlencode

from evaluation.bench.faults import orders
from evaluation.bench.faults.cheating import is_refused
from evaluation.bench.faults.evictions import Evictions
from evaluation.bench.faults.rules import Rule, Verdict
from evaluation.bench.faults.site import Site
from evaluation.bench.faults.traffic import Traffic, persist
from vpki.errors import SecmaceError
from vpki.protocol.resolution import Sync
from vpki.transport import HttpsTransport, Response


class Decisions:
    def __init__(self, site: Site, traffic: Traffic, evictions: Evictions, verdict: Verdict):
        self._site, self._evictions, self._verdict = site, evictions, verdict
        self._run, self._name = site.nodes["ltca"].run, f"trial-{secrets.token_hex(4)}"
        self._password = self._run("operator", "add", self._name, "--superuser")["password"]
        self._token = self._run("service_token", "add", self._name, "ltca-operator", "ltca")[
            "token"
        ]
        self._suspended, self._replaced = traffic.cheater(), traffic.cheater()
        self._uses: dict[str, Callable[[], object]] = {
            "a suspended vehicle renews": self._suspended.renew,
            "a replaced unit renews": self._replaced.renew,
            "an RA that lost its trust is obeyed": self._order,
            "a disabled superuser logs in": self._log_in,
            "a revoked service token works": self._call_the_api,
        }
        # Or their failing afterwards would show nothing.
        for what, use in self._uses.items():
            persist(use, f"the control of “{what}”")

    def make(self) -> None:
        self._shut_out()
        self._run("trust", "ltca", "ra", "--withdraw")
        self._evictions.revoke(self._replaced, "replace")
        self._site.nodes["pca"].run("sync")

    def check_and_enter_again(self) -> None:
        for what, use in self._uses.items():
            self._verdict.check(Rule.STAYS_TAKEN_AWAY, is_refused(use), what)
        status = self._run("vehicle", "show", self._replaced.name)["status"]
        wrong = f"a vehicle whose unit was replaced is {status}"
        self._verdict.check(Rule.STAYS_TAKEN_AWAY, status == "active", wrong)
        self._shut_out()
        self._run("trust", "ltca", "ra")

    def _shut_out(self) -> None:
        self._run("vehicle", "suspend", self._suspended.name, "--reason=trial")
        self._run("operator", "disable", self._name)
        self._run("service_token", "revoke", self._name)

    def _order(self) -> None:
        orders.give(self._site, self._site.directory.find("ltca"), Sync)

    def _call_the_api(self) -> None:
        self._console("/api/v1/ltca/vehicles", 200, {"Authorization": f"Bearer {self._token}"})

    def _log_in(self) -> None:
        page = self._console("/login/", 200, {})
        field = re.search(rb'name="csrfmiddlewaretoken" value="(\w+)"', page.body)
        form = {"username": self._name, "password": self._password}
        form["csrfmiddlewaretoken"] = field[1].decode() if field else ""
        headers = {
            "Cookie": page.headers.get("set-cookie", "").partition(";")[0],
            "Content-Type": "application/x-www-form-urlencoded",
            "Origin": self._site.console,
        }
        self._console("/login/", 302, headers, urlencode(form).encode())

    def _console(
        self, path: str, good: int, headers: dict[str, str], body: bytes = b""
    ) -> Response:
        method, url = "POST" if body else "GET", self._site.console + path
        answer = HttpsTransport(20).request(method, url, issuers=None, body=body, headers=headers)
        if answer.status != good:
            raise SecmaceError(f"{path} answers {answer.status}")
        return answer
