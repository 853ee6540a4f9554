"""What the tests of faults on real processes share."""

import json
import time

from evaluation.testbed.waiting import wait_for
from tests.production.rig import get, new_unit
from vpki import ocsp
from vpki.errors import SecmaceError
from vpki.formats.registry import FORMATS
from vpki.transport import HttpsTransport


class Watcher:
    """Sees a deployment as a vehicle does."""

    def __init__(self, site):
        self.site, self.directory = site, new_unit(site).directory()

    def crl(self, name):
        entry = self.directory.find(name)
        issuer, answer = entry.issuer(entry.certificates[0]), get(f"{entry.url}/v1/crl")
        assert answer.status == 200, answer.body
        return FORMATS[entry.claims.profile.format].read_crl(answer.body, issuer)

    def lists(self, pseudonyms):
        name = self.directory.verify_pseudonym(pseudonyms[0]).pca.name
        crl = self.crl(name)
        wanted = {i for p in pseudonyms for i in FORMATS[p.format].crl_identifiers(p)}
        current = crl.this_update - 30 <= time.time() < crl.next_update
        return current and wanted <= {entry.identifier for entry in crl.entries}

    def ask_ocsp(self, pseudonyms):
        verified = self.directory.verify_pseudonym(pseudonyms[0])
        issuer = verified.issuer.certificate.x509
        request = ocsp.build_request([p.serial for p in pseudonyms], issuer)
        url = f"{verified.pca.url}/v1/ocsp"
        return request, issuer, HttpsTransport(30).request("POST", url, issuers=None, body=request)

    def states(self, pseudonyms):
        request, issuer, answer = self.ask_ocsp(pseudonyms)
        found = ocsp.read_response(answer.body, request, issuer, int(time.time()), 30)
        return {status.state for status in found}

    def unhealthy(self, name):
        """The cause, if it is."""
        answer = get(f"{self.site.urls[name]}/v1/health")
        return answer.status == 503 and json.loads(answer.body)["detail"]


def conditions(node):
    return {each["kind"]: each["text"] for each in node.run("status")["conditions"]}


def eventually(action, what):
    def attempt():
        try:
            return action()
        except SecmaceError:
            return None

    return wait_for(attempt, what)
