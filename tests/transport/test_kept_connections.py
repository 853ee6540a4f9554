import json

import pytest

from vpki.errors import Unreachable
from vpki.protocol.stations import SLOT_PATH
from vpki.transport import HttpsTransport, KeptConnections


def test_a_late_answer_does_not_pass_for_that_of_the_next_request(site):
    kept, url = KeptConnections(), f"https://127.0.0.1:{site.ports['public']}{SLOT_PATH}"

    def ask(query="", patience=30):
        with kept.to("peer"):
            return HttpsTransport(patience).request(
                "GET", url + query, issuers=[site.authority.certificate]
            )

    assert ask().headers["connection"] == "keep-alive"
    with pytest.raises(Unreachable):
        ask("?late", 0.2)
    (site.home / "late").touch()
    assert json.loads(ask().body)["QUERY_STRING"] == ""
