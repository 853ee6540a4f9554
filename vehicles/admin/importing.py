"""The fleet import in the console.

The browser keeps the file and sends it twice, to preview and to import, and the tokens travel in
the import's own answer. So any replica can serve either step.
"""

import json
import logging
import secrets
from collections.abc import Callable, Iterator
from typing import BinaryIO, cast

import msgspec
from django import forms
from django.db import DatabaseError
from django.http import (
    HttpRequest,
    HttpResponse,
    HttpResponseBase,
    JsonResponse,
    StreamingHttpResponse,
)
from django.template.loader import render_to_string
from django.views.decorators.http import require_POST
from greenlet import getcurrent, greenlet

from authority import clock
from authority.console.access import access_of, actor_of
from authority.console.forms import Fields, ask, download, sentence, submitted
from authority.console.lists import authority_of
from authority.console.once import act_once, repeatable
from authority.console.site import render, site, url
from authority.console.wording import amount, moment
from authority.models import AuditEntry, OperatorRole
from authority.node import LocalAuthority
from vehicles.importing import fleet
from vehicles.registry import LONGEST_TOKEN_LIFETIME, TOKEN_LIFETIME
from vehicles.scope import Scope
from vpki.errors import SecmaceError
from vpki.hashes import digest
from vpki.period import DAY

logger = logging.getLogger(__name__)
MAX_UPLOAD_BYTES = 60 * 1024 * 1024  # with its form, within what the console's listener takes
_SAMPLE = 8
_DIFFERENCES = 200

Event = dict[str, object]


def scope_of(request: HttpRequest) -> Scope:
    local = authority_of(request)
    return Scope(local, access_of(request).fleet_at(local))


class TokenForm(forms.Form):
    days = forms.IntegerField(
        label="Days for which a token is valid",
        initial=TOKEN_LIFETIME // DAY,
        min_value=1,
        max_value=LONGEST_TOKEN_LIFETIME // DAY,
    )


@site.page("import/", OperatorRole.LTCA_OPERATOR, menu=(20, "Import a fleet"), for_fleets=True)
def fleet_page(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    return render(
        request,
        "import",
        "Import a fleet",
        max_rows=fleet.MAX_ROWS,
        max_bytes=MAX_UPLOAD_BYTES,
        scope=scope_of(request),
    )


@site.page("import/preview/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
@repeatable
@require_POST
def fleet_preview(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    try:
        vehicles = _uploaded(request)
        found = fleet.preview(local, vehicles, within=scope_of(request).fleet)
    except SecmaceError as error:
        return JsonResponse({"error": sentence(error)})
    return JsonResponse({"preview": _preview(vehicles, found, TokenForm(label_suffix=""))})


def _preview(vehicles: fleet.Fleet, found: fleet.Preview, form: TokenForm, **more: object) -> str:
    context = {
        "preview": found,
        "sample": [(id, found.fleets.get(id, ""), text) for id, text in found.new[:_SAMPLE]],
        "rest": len(found.new[_SAMPLE:]),
        "differences": found.differences[:_DIFFERENCES],
        "more_differences": len(found.differences[_DIFFERENCES:]),
        "stations": sum(identifier in vehicles.canonical_keys for identifier, _ in found.new),
        "repeats": vehicles.repeats,
        "form": form,
        "shown": _fingerprint(found),
        "drawing": secrets.token_hex(8),  # or the page could import one file only once
    }
    return render_to_string("console/import_preview.html", context | more)


def _fingerprint(found: fleet.Preview) -> str:
    """Of all that an import would do, since the page shows only a sample."""
    parts = (
        [found.new, [each for each in found.kinds if not each.old]],
        [found.differences, [each for each in found.kinds if each.old]],
    )
    return " ".join(digest("import-preview", msgspec.json.encode(x)).hex() for x in parts)


def _as_shown(request: HttpRequest, found: fleet.Preview, update: bool) -> bool:
    """Not the new vehicles' fleet, whose name the operator may have typed since the preview."""
    then, now = request.POST.get("shown", "").split(), _fingerprint(found).split()
    return not then or (then == now if update else then[0] == now[0])


@site.page("import/run/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
@repeatable
@require_POST
def fleet_import(request: HttpRequest, local: LocalAuthority) -> HttpResponseBase:
    """Answers with a line of JSON for each step, and the tokens or an error in the last."""
    form = TokenForm(request.POST, label_suffix="")
    if not form.is_valid():
        return JsonResponse({"error": f"{form['days'].label}: {form['days'].errors[0]}"})
    try:
        vehicles = _uploaded(request)
    except SecmaceError as error:
        return JsonResponse({"error": sentence(error)})
    lines = (event + b"\n" for event in _events(request, vehicles, form))
    return StreamingHttpResponse(lines, "application/x-ndjson", headers={"X-Accel-Buffering": "no"})


@site.page("import/tokens/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
def fleet_tokens(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    within = scope_of(request).fleet
    owner, newest = within or local.name, scope_of(request).vehicles().order_by("pk").last()
    replaced = AuditEntry.objects.filter(
        action="tokens-replaced", authority=local.name, subject__in=["", str(within or "")]
    )
    facts = [f"The vehicle that was registered last is {newest}."] if newest else []
    if last := replaced.order_by("pk").last():
        facts.append(f"{last.actor} replaced them at {moment(last.time)} (entry {last.pk}).")

    def replace(fields: Fields) -> HttpResponse:
        by = actor_of(request), clock.now()
        tokens = fleet.replace_tokens(local, *by, fields["days"] * DAY, within)
        return download(fleet.tokens_csv(tokens), f"{local.name}-tokens.csv", "text/csv")

    return ask(
        request,
        "Replace every unused token?",
        "Replace and download",
        replace,
        back=url("fleet_page", local),
        form=TokenForm(*submitted(request)),
        effects=(
            f"Every active vehicle of {owner} that has never enrolled gets a new token.",
            "The tokens that they have now stop working, wherever they have been sent.",
            "You get the new ones as a file, once.",
        ),
        facts=facts,
        danger=True,
    )


def _uploaded(request: HttpRequest) -> fleet.Fleet:
    upload = request.FILES.get("file")
    if upload is None:
        raise SecmaceError("choose a file")
    kinds = [kind.name for kind in authority_of(request).entry.claims.kinds]
    vehicles = fleet.read_fleet(cast(BinaryIO, upload.file), upload.name or "the file", kinds)
    name = request.POST.get("into", "").strip()
    return fleet.into_fleet(vehicles, name) if name else vehicles


def _events(request: HttpRequest, vehicles: fleet.Fleet, form: TokenForm) -> Iterator[bytes]:
    """A greenlet turns the import's callback into steps, on this thread and its connection."""
    caller = getcurrent()

    def progress(done: int, total: int) -> None:
        caller.switch(json.dumps({"done": done, "total": total}).encode())

    def act() -> HttpResponse:
        return JsonResponse(_import(request, vehicles, form, progress))

    def run() -> bytes:
        try:
            return cast(HttpResponse, act_once(request, act)).content
        except SecmaceError as error:
            text = sentence(error)
        except DatabaseError:
            logger.exception("A fleet import failed")
            text = "The database failed. Choose the file again to see where things stand."
        return json.dumps({"error": text}).encode()

    work = greenlet(run)
    try:
        while not work.dead:
            yield work.switch()
    finally:
        if work:  # the browser has gone, and could not receive the tokens: roll back
            work.throw()


def _import(
    request: HttpRequest,
    vehicles: fleet.Fleet,
    form: TokenForm,
    progress: Callable[[int, int], None],
) -> Event:
    scope, update = scope_of(request), "update" in request.POST
    try:
        found = fleet.preview(scope.local, vehicles, within=scope.fleet)
        if not _as_shown(request, found, update):
            return {"preview": _preview(vehicles, found, form, changed=True)}
        tokens = fleet.import_fleet(
            scope.local,
            vehicles,
            actor_of(request),
            clock.now(),
            progress=progress,
            token_lifetime=form.cleaned_data["days"] * DAY,
            update=update,
            found=found,
        )
    except SecmaceError as error:
        return {"error": sentence(error)}
    stations = sum(not token for _, token in tokens)
    csv = fleet.tokens_csv(tokens).decode() if len(tokens) > stations else ""
    imported = f"Imported {amount(len(tokens), 'vehicle')}."
    differing = amount(len(found.differences), "registered vehicle")
    if found.differences:
        imported += f" Changed {differing}." if update else f" Left {differing} unchanged."
    imported = " ".join([imported, *found.kind_notes(update), found.status_note]).strip()
    more = {"stations": stations, "differences": len(found.differences)}
    return {"imported": imported, "tokens": csv, **{k: n for k, n in more.items() if n}}
