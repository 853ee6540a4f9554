"""A PCA's page in the console. It shows one pseudonym at a time, and never its ticket or batch."""

from django.http import HttpRequest, HttpResponse

from authority import clock
from authority.console.forms import Fields, PastedOrUploadedForm, attempt, submitted
from authority.console.site import render, site
from authority.models import OperatorRole
from authority.node import Host
from authority.revocation import ocsp_answers
from pca import resolving
from pca.revoking import issued_pseudonyms
from vpki.encoding.pem import read_serial
from vpki.errors import Refusal
from vpki.formats.registry import read_evidence

_LONGEST_SERIAL = 150  # characters, however it is written; every pseudonym is longer


@site.page("status/", OperatorRole.PCA_OPERATOR, menu=(10, "Pseudonym status"))
def pseudonym_status(request: HttpRequest, host: Host) -> HttpResponse:
    form = PastedOrUploadedForm(*submitted(request))
    form.fields["text"].label = "A serial, a pseudonym or a signed message"

    def page(**found: object) -> HttpResponse:
        return render(request, "status", "Pseudonym status", status=200, form=form, **found)

    def look_up(fields: Fields) -> HttpResponse:
        serial = _serial_in(host, fields["data"])
        key_pk, end = resolving.look_up(host, [serial]).get(serial, (None, None))
        if (
            key_pk and not host.record.keys.filter(pk=key_pk).exists()
        ):  # another PCA's, on the same node
            end = None
        key = next((key for key in host.keys.values() if key.pk == key_pk), None)
        # Not when it was revoked: the pseudonyms of one ticket share that second.
        if end is None:
            state = "unknown"
        elif (
            key is None
            or ocsp_answers.statuses(host, key, [serial], issued_pseudonyms)[0].state == "revoked"
        ):
            state = "revoked"
        else:
            state = "good" if clock.now() < end else "expired"
        return page(serial=serial, state=state, end=end)

    return attempt(form, look_up) or page()


def _serial_in(host: Host, data: bytes) -> bytes:
    try:
        pseudonym = read_evidence(data)[0]
    except Refusal:
        if len(data) > _LONGEST_SERIAL:
            raise
        return read_serial(data.decode(errors="replace"))
    # A forgery could borrow a good pseudonym's serial.
    return host.directory.verify_pseudonym(pseudonym).pseudonym.serial
