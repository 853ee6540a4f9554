"""A PCA's page in the console. It shows one pseudonym at a time, and never its ticket or batch."""

from django.http import HttpRequest, HttpResponse

from authority import clock
from authority.console.forms import Fields, PastedOrUploadedForm, SignerForm, attempt, submitted
from authority.console.once import repeatable
from authority.console.site import render, site
from authority.models import OperatorRole
from authority.node import LocalAuthority
from authority.revocation import ocsp_answers
from pca import digests, resolving
from pca.revoking import issued_pseudonyms
from vpki.encoding.pem import as_hashed_id8, read_binary, read_serial
from vpki.errors import Refusal
from vpki.formats.registry import read_accusation, read_evidence
from vpki.its.messages import decode_signed_data

_LONGEST_SERIAL = 150  # characters, however it is written; every pseudonym is longer


class LookUpForm(PastedOrUploadedForm, SignerForm):
    field_order = ("text", "file", "signer")


@site.page("status/", OperatorRole.PCA_OPERATOR, menu=(10, "Pseudonym status"))
@repeatable
def pseudonym_status(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    form = LookUpForm(*submitted(request))
    form.fields["text"].label = "A serial, a pseudonym or a signed message"
    form.fields["text"].help_text = "Or the HashedId8 of an IEEE 1609.2 pseudonym."

    def page(**found: object) -> HttpResponse:
        return render(request, "status", "Pseudonym status", status=200, form=form, **found)

    def look_up(fields: Fields) -> HttpResponse:
        serial = _named_in(local, fields["data"], fields["signer"])
        if local.entry.claims.profile.format != "x509" and (digest := as_hashed_id8(serial)):
            if revoked := digests.revocation_of(local, digest):
                return page(digest=digest, state="revoked", end=revoked.expires)
            if (found := digests.serial_of(local, digest)) is None:
                return page(digest=digest, state="unknown")
            serial = found
        key_pk, end = resolving.look_up(local, [serial]).get(serial, (None, None))
        if (
            key_pk and not local.record.keys.filter(pk=key_pk).exists()
        ):  # another PCA's, on the same node
            end = None
        key = next((key for key in local.keys.values() if key.pk == key_pk), None)
        # Not when it was revoked: the pseudonyms of one ticket share that second.
        if end is None:
            state = "unknown"
        elif (
            key is None
            or ocsp_answers.statuses(local, key, [serial], issued_pseudonyms)[0].state == "revoked"
        ):
            state = "revoked"
        else:
            state = "good" if clock.now() < end else "expired"
        return page(serial=serial, state=state, end=end)

    return attempt(form, look_up) or page()


def _named_in(local: LocalAuthority, data: bytes, signer: bytes | None) -> bytes:
    """A serial, or a HashedId8."""
    try:
        pseudonym = read_accusation(data, signer)[0] if signer else read_evidence(data)[0]
    except Refusal:
        if not signer and (digest := _signers_digest(data)):
            return digest
        if signer or len(data) > _LONGEST_SERIAL:
            raise
        return read_serial(data.decode(errors="replace"))
    # A forgery could borrow a good pseudonym's serial.
    return local.directory.verify_pseudonym(pseudonym).pseudonym.serial


def _signers_digest(data: bytes) -> bytes | None:
    try:
        message = decode_signed_data(read_binary(data))
        return None if message.certificates else message.require_signer_id()
    except Refusal:
        return None
