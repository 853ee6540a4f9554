from authority.api.etsi import StationEndpoint
from authority.node import LocalKey
from pca.authorizing import authorize
from vpki.errors import Refusal
from vpki.etsi.authorization import read_authorization_request
from vpki.etsi.codes import authorization_code
from vpki.etsi.content import Kind


class StationAuthorizationView(StationEndpoint):
    response_kind = Kind.AUTHORIZATION_RESPONSE

    def issue(self, plaintext: bytes, addressed: LocalKey) -> bytes:
        return authorize(self.local, read_authorization_request(plaintext), self.now)

    def response_code(self, refusal: Refusal) -> int:
        return authorization_code(refusal)
