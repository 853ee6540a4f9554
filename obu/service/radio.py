"""Signing and verifying for a radio, by the profiles of ETSI TS 103 097."""

from contextlib import suppress

from obu.clocks import Clocks
from obu.credentials.wallet import Wallet
from obu.reception import Reception, VerifiedMessage
from obu.service.cams import CamProfile
from obu.service.changes import Changes, digest_of
from obu.store.records import Held
from vpki.errors import Code, Refusal
from vpki.its.headers import CAM, DENM
from vpki.its.messages import decode_signed_data
from vpki.its.regions import Location


class Radio:
    def __init__(self, wallet: Wallet, reception: Reception, clocks: Clocks) -> None:
        self._wallet, self._reception, self._clock = wallet, reception, clocks.wall
        self.changes = Changes(wallet, clocks.wall)
        self._cams = CamProfile(clocks.monotonic, reception.authorities)

    def sign(
        self, payload: bytes, psid: int | None, location: Location | None, expected: str | None
    ) -> tuple[bytes, Held]:
        """`expected` is the pseudonym for which the payload's addresses were written."""
        held, now = self.changes.current()
        held = held or self._wallet.require(now)  # which says why there is none
        own = digest_of(held)
        if expected not in (None, own.hex()):
            detail = f"the pseudonym is now {own.hex()}: change the addresses, and sign again"
            raise Refusal(Code.PRECONDITION_FAILED, detail, pseudonym=own.hex())
        if psid is None and held.pseudonym.format != "x509":
            raise Refusal(Code.MALFORMED, "give the service as psid, such as ?psid=36")
        if psid == DENM and location is None:
            raise Refusal(Code.MALFORMED, "a DENM needs its location, as in &location=59.35,18.07")
        if psid != CAM:
            return self._wallet.sign_under(held, now, payload, psid, True, location), held
        attach, extras = self._cams.next_cam(own)
        try:  # a CAM has its position in its payload alone
            return self._wallet.sign_under(held, now, payload, psid, attach, None, extras), held
        except BaseException:
            if attach:
                self._cams.carry_next()
            raise

    def verify(self, encoded: bytes, max_age: float) -> VerifiedMessage:
        try:
            message = self._reception.verify(encoded, max_age, wait=False)
        except Refusal as refusal:
            if refusal.code == Code.UNTRUSTED:
                with suppress(Refusal):
                    self._ask_about(encoded, max_age)
            raise
        if message.psid == CAM:
            self._cams.heard(message.signer, message.extras, known=True)
        return message

    def _ask_about(self, encoded: bytes, max_age: float) -> None:
        data = decode_signed_data(encoded)
        if abs(self._clock() - data.require_time()) > max_age:
            return
        signer = data.require_signer_id()
        if data.psid == CAM:
            self._cams.heard(signer, data.extras, known=False)
        if not data.certificates:
            self._cams.want(signer)
        elif (issuer := data.certificates[0].issuer_id) and (
            issuer[-3:] not in self._reception.authorities()
        ):
            self._cams.want(issuer)
