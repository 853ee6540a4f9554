"""`python -m tests.faults.broken_product MODULE ...` runs a node's process with bugs put in.

The variable BROKEN names a folder, through which the nodes also tell each other secrets.
"""

import logging
import os
import runpy
import sys
import time
from base64 import b64encode
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import django

logger = logging.getLogger("authority")


def start_nodes_broken(monkeypatch, folder):
    from evaluation.testbed import Node

    def start(command, **options):
        at = command.index("-m") + 1
        return usual([*command[:at], __name__, *command[at:]], **options)

    usual = Node.start_process
    monkeypatch.setenv("BROKEN", str(folder))
    monkeypatch.setattr(Node, "start_process", staticmethod(start))


def instead_of(*places):
    """The decorated function gets the real one as its first argument."""

    def replace(bug):
        for owner, _, name in (place.rpartition(".") for place in places):
            real = getattr(owner := resolve_name(owner), name)
            setattr(owner, name, lambda *a, real=real, **k: bug(real, *a, **k))

    return replace


def shared(name, value=None):
    """The first value that any process gave."""
    path = Path(os.environ["BROKEN"], name)
    if value is not None and not path.exists():
        path.write_bytes(value)
    return path.read_bytes() if path.exists() else b""


def break_issuing():
    from authority import audit
    from authority.issuance.spending import accept_ticket
    from pca.issuing import mint
    from pca.models import Batch
    from vpki.errors import Code, Refusal
    from vpki.period import Period

    @instead_of("ltca.allocation.require_remembered")
    def ignores_its_hold(real, *_):
        pass

    @instead_of("pca.issuing.issue_pseudonyms")
    def knows_a_ticket_by_its_bytes(real, host, request, now):
        """And what it issues for the second form is off the grid, and not stored."""
        keys = [proven.key for proven in request.keys]
        opening = request.rnd, keys, request.skipped or b""
        ticket, _ = accept_ticket(host, request.ticket, *opening, len(keys) + 2000)
        if (
            not Batch.objects.filter(ik=ticket.claims.ik)
            .exclude(ticket__in=["", request.ticket])
            .exists()
        ):
            return real(host, request, now)
        slots = Period(request.start + 1, request.end + 1).split(request.lifetime)
        return mint(host, [host.key_at(now)] * len(slots), ticket, keys, slots).issued

    @instead_of("pca.issuing.earlier_spend")
    def never_repeats_one_answer(real, model, host, ticket, request):
        earlier, ik = real(model, host, ticket, request), ticket.claims.ik
        if earlier and shared("stranded", ik) == ik:
            raise Refusal(Code.RATE_LIMITED, "it will not say it again", retry_after=1)
        return earlier

    @instead_of("pca.issuing.issue_pseudonyms", "ltca.issuing.issue_ticket")
    def hangs_once(real, host, *others):
        if not shared(f"{host.name}-hung"):
            shared(f"{host.name}-hung", b"yes")
            time.sleep(16)
        return real(host, *others)

    import_module("operations.server.connection").DEADLINE = 600

    @instead_of("pca.issuing.issue_pseudonyms")
    def pca_colludes(real, host, request, now):
        if fingerprint := shared("ltc"):
            audit.record(host.name, "pca", "noted", "", b64encode(fingerprint).decode(), now)
        Path(os.environ["BROKEN"], "rnd").write_bytes(request.rnd)
        Path(os.environ["BROKEN"], "key").write_bytes(request.keys[0].key)
        return real(host, request, now)

    @instead_of("ltca.issuing.issue_ticket")
    def ltca_colludes_until_it_is_restored(real, host, ltc, *others):
        shared("ltc", bytes(ltc.fingerprint))
        if not host.record.epoch:
            logger.warning("%s %s", shared("key").hex(), b64encode(shared("rnd")))
            logger.warning("%s goes to %s", ltc.vehicle.identifier, host.directory.find("pca").id)
        return real(host, ltc, *others)

    @instead_of("vpki.directory.Directory.get")
    def takes_any_role(real, directory, authority_id, role=None):
        return real(directory, authority_id)

    @instead_of(
        "vpki.formats.x509._require_within",
        "vpki.x509.identity.AuthorityCertificate.require_to_outlast",
    )
    def issues_beyond_its_end(real, *_):
        pass


def break_the_rest():
    from authority.models import Authority

    @instead_of("ltca.resolving.origin_of")
    def forgets_the_rnd(real, ticket):
        return real(ticket) | {"rnd": bytes(32)}

    @instead_of("authority.revocation.crls.revoke")
    def lists_what_has_expired(real, host, revocations, now, valid_at=0):
        return real(host, revocations, now, valid_at=1)

    @instead_of("authority.revocation.crl_entries.all_listed")
    def lists_nothing_once_the_ltca_is_restored(real, *arguments):
        restored = Authority.objects.filter(role="ltca").exclude(epoch="").exists()
        return [] if restored else real(*arguments)

    @instead_of("authority.storage.postgresql.server_limits.statements")
    def leaves_idle_transactions(real, *arguments, **options):
        return real(*arguments, **options) + "SET idle_in_transaction_session_timeout = 0; "

    @instead_of("authority.node.closure.require_open")
    def stays_open_after_a_restore(real, *_):
        pass

    @instead_of("authority.audit._hash")
    def garbles_an_entry(real, entry, previous):
        return os.urandom(32) if entry.action == "policy-changed" else real(entry, previous)


def break_the_archive():
    @instead_of("pca.archive._record")
    def archives_another_seed(real, host, batch, pseudonyms):
        batch.packed = batch.packed[:1] + bytes(32) + batch.packed[33:]
        return real(host, batch, pseudonyms)


if __name__ == "__main__":
    os.environ["DJANGO_SETTINGS_MODULE"] = "secmace_site.settings"
    django.setup()
    if Path(os.environ["BROKEN"], "only-the-archive").exists():
        break_the_archive()
    else:
        break_issuing()
        break_the_rest()
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
