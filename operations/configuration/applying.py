"""Making the node match its description, by the services that the single commands call.

What the file does not mention is left as it is. Nothing here uses the network.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
from django.contrib.auth.models import User

from authority.federation import introductions, moving, partners
from authority.federation.peer_trust import trust_peer
from authority.federation.public_address import set_public_address
from authority.issuance import bound_tickets, domains
from authority.keys.founding import certification_request, create_authority, file_stem
from authority.keys.installing import install
from authority.management.base import check_output
from authority.management.failures import naming
from authority.models import Authority, Domain, OperatorRole
from authority.node import LocalAuthority, current_node
from authority.operators import accounts
from ltca.consent import rules
from operations.configuration import applying_kinds, applying_sign_on
from operations.configuration.node_file import (
    AuthorityTable,
    Description,
    DomainTable,
    OperatorTable,
    PartnerTable,
    hint,
)
from vpki.directory.etsi_endpoints import check_etsi_url
from vpki.directory.root import PROFILE_LABEL, read_block
from vpki.encoding.files import read_file
from vpki.errors import Code, Refusal, SecmaceError
from vpki.its.authorities import DEFAULT_PERMISSIONS
from vpki.keys import key_id
from vpki.keys.custody import is_in_hsm
from vpki.kinds.services import read_permissions
from vpki.period import DAY, show_time
from vpki.policy import PRESETS, Policy
from vpki.profile import Profile
from vpki.x509.csr import read_csr, requested_crl_url
from vpki.x509.identity import Role


@dataclass
class Outcome:
    changed: list[str] = field(default_factory=list)
    waiting: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)  # on the node, and not in the file
    passwords: dict[str, str] = field(default_factory=dict)
    requests: dict[Path, bytes] = field(default_factory=dict)  # for the caller to write


class Applying:
    """Run it in one transaction. Requests and certificates lie in `folder`."""

    def __init__(self, description: Description, folder: Path, actor: str, now: int) -> None:
        self._file, self._folder, self._actor, self._now = description, folder, actor, now
        self._outcome = Outcome()
        self._changed, self._kept = self._outcome.changed.append, self._outcome.kept.append

    def run(self) -> Outcome:
        authorities = self._file.authorities
        self._require_the_same_node()
        for table in authorities.values():
            if table.role is Role.LTCA:
                with naming(f"[domain.{table.domain}]"):
                    self._domain(table.domain, self._file.domains.get(table.domain, DomainTable()))
        for name, table in authorities.items():
            with naming(f"[authority.{name}]"):
                self._authority(name, table)
                self._certificate(Authority.objects.get(name=name))
        for local in current_node().authorities():
            if local.name in authorities:
                with naming(f"[authority.{local.name}]"):
                    self._trust(local, authorities[local.name].trusts)
                    by = self._actor, self._now
                    changed, waiting = applying_kinds.take(local, authorities[local.name], *by)
                    self._outcome.changed += changed
                    self._outcome.waiting += waiting
                    self._partners(local, authorities[local.name].partners)
                    self._protections(local, authorities[local.name])
        for name, operator in self._file.operators.items():
            with naming(f"[operator.{name}]"):
                self._operator(name, operator)
        by = self._actor, self._now
        self._outcome.changed += applying_sign_on.apply(self._file, self._folder, self._roles, *by)
        self._outcome.kept += applying_sign_on.kept(self._file)
        return self._outcome

    def _require_the_same_node(self) -> None:
        """Or a forgotten SECMACE_HOME would put a PCA's records beside the LTCA's."""
        names = list(Authority.objects.order_by("pk").values_list("name", flat=True))
        if names and not self._file.authorities.keys() & set(names):
            raise Refusal(
                Code.CONFLICT,
                f"this node hosts {', '.join(names)}, and the file has none of them. Correct "
                "SECMACE_HOME or, to host both here, describe both in one file",
            )
        for name in names:
            if name not in self._file.authorities:
                self._kept(f"the authority {name}")

    def _domain(self, name: str, table: DomainTable) -> None:
        domain = Domain.objects.filter(name=name).first()
        old = domain.schedule()[-1].policy if domain else Policy()
        policy, given = _policy(table, old), (table.resolution_days, table.ltc_days)
        kept, lasts = (days and days * DAY for days in given)
        if domain is None:
            domain = domains.create_domain(
                name, policy, self._actor, self._now, resolution_period=kept, ltc_lifetime=lasts
            )
            effects = domains.stock_effects(domain, policy)
            self._changed(" ".join([f"Created the domain {name}: {policy}.", *effects]))
            old = policy
        if kept not in (None, domain.resolution_period) or lasts not in (None, domain.ltc_lifetime):
            said = domains.change_periods(domain, self._actor, self._now, kept, lasts)
            self._changed(" ".join([f"Changed the periods of {name}.", *said]))
        if policy != old:
            said = domains.policy_effects(domain, policy, self._now)
            since = show_time(domains.change_policy(domain, policy, self._actor, self._now))
            self._changed(
                " ".join([f"Changed the policy of {name}: {policy}, from {since}.", *said])
            )
        if (number := table.revocation_operators) and number != 1 + domain.revocation_takes_two:
            domains.set_revocation_operators(domain, number, self._actor, self._now)
            self._changed(
                f"A revocation in {name} now takes {number} operator{'s' * (number - 1)}."
            )

    def _authority(self, name: str, table: AuthorityTable) -> None:
        url = moving.check_new_url(table.url)
        authority = Authority.objects.filter(name=name).first()
        if authority is None:
            authority = create_authority(
                *(name, table.role, table.domain, url, self._actor, self._now),
                profile=_profile(table),
                token=table.pkcs11,
                etsi_url=table.etsi_url,
            ).authority
            self._changed(f"Created {name} and its key.")
        _require_unchanged(authority, table)
        by = self._actor, self._now
        self._outcome.changed += applying_kinds.define(authority, table, self._file.kinds, *by)
        self._outcome.kept += applying_kinds.kept(authority, table)
        if url != (authority.next_url or authority.url):
            if url in dict(authority.former_urls):
                # More likely a file that is behind `set_url` than a wish to move back.
                detail = f"it has moved from {url} to {authority.url}; correct the file"
                raise Refusal(Code.CONFLICT, f"{detail}, or go back with `set_url {name} {url}`")
            moving.move(name, url, self._actor, self._now)
            self._changed(f"Gave {name} the URL {url}.")
        if table.public_url not in (None, authority.public_url):
            public = set_public_address(authority, table.public_url or "", self._actor, self._now)
            if public != authority.public_url:
                self._changed(f"Set the public address of {name} to {public or 'none'}.")

    def _certificate(self, authority: Authority) -> None:
        """For its first key, or for one that `roll_key` has made."""
        key = authority.keys.latest("generation")
        if key.certificate is not None:
            return None
        stem = file_stem(key) if key.generation > 1 else authority.name
        request, answer = self._folder / f"{stem}.csr", self._folder / f"{stem}.pem"
        if answer.exists():
            with naming(answer):
                done = install(read_file(answer), self._actor, self._now)
                key.refresh_from_db()
                if key.certificate is None:
                    raise Refusal(Code.NOT_FOUND, f"it has no certificate for the key of {stem}")
            return self._changed(f"Installed {', '.join(done)}.")
        check_output(request, "CERTIFICATE REQUEST")
        if not _asks_the_same(request, data := certification_request(key)):
            self._outcome.requests[request] = data
        return self._outcome.waiting.append(
            f"{authority.name}: its certificate, {answer}. "
            f"At the root: secmace certify {request.name} --root FOLDER"
        )

    def _trust(self, local: LocalAuthority, names: tuple[str, ...]) -> None:
        awaited, named = {}, set()
        for name in names:
            url = self._file.peers.get(name, "")
            if not url and name in self._file.authorities:  # this node's, and no namesake
                own = Authority.objects.get(name=name)
                name, url = own.identifier or name, own.url
            try:
                peer = introductions.find_peer(local, name, url)
            except Refusal as refusal:
                if refusal.code != Code.NOT_FOUND:
                    raise
                # One that is trusted has moved, and the file or this node has yet to follow.
                named |= {x.id for x in local.directory.with_role(None) if name in (x.name, x.id)}
                awaited[name] = url
                continue
            named.add(peer.id)
            if not local.entry.trusts(peer):
                trust_peer(local, peer, self._actor, self._now)
                self._changed(f"{local.name} now trusts {peer.name}.")
        introductions.await_peers(local, awaited, self._actor, self._now)
        for peer in local.directory.with_role(None):
            if local.entry.trusts(peer) and peer.id not in named:
                ending = f"`secmace trust {local.name} {peer.name} --withdraw` ends it"
                self._kept(f"the trust of {local.name} in {peer.name}; {ending}")

    def _partners(self, local: LocalAuthority, tables: tuple[PartnerTable, ...]) -> None:
        named = set()
        for table in tables:
            file = read_file(path := self._folder / table.certificate)
            with naming(path):
                partner = partners.read_partner(local, file, table.url, self._now)
            named.add(partner.certificate_id)
            if partners.trust(local, partner, self._actor, self._now):
                said = f"{local.name} now trusts {partner}.", *partners.EFFECTS[local.role]
                self._changed(" ".join(said))
        for partner in partners.listed(local):
            if partner.certificate_id not in named:
                ending = f"`secmace partner withdraw {partner.certificate_id} --at {local.name}`"
                self._kept(f"the trust of {local.name} in {partner}; {ending} ends it")

    def _protections(self, local: LocalAuthority, table: AuthorityTable) -> None:
        by, bound = (self._actor, self._now), table.needs_bound_tickets
        if bound is not None and bound != local.record.needs_bound_tickets:
            bound_tickets.require(local, bound, *by)
            self._changed(f"{local.name} now {'refuses' if bound else 'takes'} unbound tickets.")
        if (consent := table.consent) is None:
            return
        given = {
            "identify": None if consent.require is None else bool(consent.require),
            "identifications": consent.identifications_a_day,
            "evictions": consent.evictions_a_day,
            "lapse": consent.lapse_hours and consent.lapse_hours * 3600,
        }
        changes = {k: None if v == "none" else v for k, v in given.items() if v is not None}
        old = rules.in_force(local)
        rules.change(local, *by, **changes)
        if (new := rules.in_force(local)) != old:
            self._changed(" ".join([f"Changed the rules of {local.name}.", *rules.describe(new)]))
        if new != msgspec.structs.replace(new, **changes):
            self._outcome.waiting.append(f"{local.name}: a second operator, for looser `consent`")

    def _operator(self, name: str, table: OperatorTable) -> None:
        wanted = {pair for text in table.roles for pair in self._roles(text)}
        user = accounts.people().filter(username=User.normalize_username(name)).first()
        if user is None:
            password = self._outcome.passwords[name] = accounts.new_password()
            user = accounts.create_operator(
                name, password, self._actor, self._now, superuser=bool(table.superuser)
            )
            self._changed(f"Created the operator {name}.")
        if table.superuser not in (None, user.is_superuser):
            state = "is" if user.is_superuser else "is not"
            raise Refusal(Code.CONFLICT, f"{name} {state} a superuser, which cannot be changed")
        held = {(OperatorRole(grant.role), grant.authority.name) for grant in user.grants.all()}
        for (
            local
        ) in current_node().authorities():  # the others' roles follow with their certificates
            for role in (r for r in OperatorRole if (r, local.name) in wanted - held):
                accounts.grant(user, role, local, self._actor, self._now)
                self._changed(f"{name} is now {role.label} at {local.name}.")
        for grant in user.grants.exclude(fleet=None):
            self._kept(f"the limit of {name} to the fleet {grant.fleet}")
        for role, at in sorted(held - wanted):
            ending = f"`secmace operator withdraw {name} {role} {at}` ends it"
            self._kept(f"the role {role} of {name} at {at}; {ending}")

    def _roles(self, text: str) -> list[tuple[OperatorRole, str]]:
        """ROLE holds at each authority of the file that it suits, and `ROLE at NAME` at one."""
        word, _, at = text.partition(" at ")
        if word not in OperatorRole.values:
            raise SecmaceError(f"there is no role {word!r}; {hint(word, OperatorRole.values)}")
        role, tables = OperatorRole(word), self._file.authorities
        found = [
            (role, n) for n, table in tables.items() if role.fits(table.role) and at in ("", n)
        ]
        if not found:
            raise SecmaceError(f"the file has no authority for the role {text!r}")
        return found


def _policy(table: DomainTable, base: Policy) -> Policy:
    base = PRESETS.get(table.preset or "", base)
    fields, given = msgspec.structs.asdict(base), msgspec.structs.asdict(table)
    given["kind"] = table.policy
    if table.policy not in (None, "P1"):
        fields["lifetime_bounds"] = None
    return Policy(**{name: given[name] or value for name, value in fields.items()})


def _profile(table: AuthorityTable) -> Profile:
    format, given = table.format or "x509", read_permissions(map(str, table.permissions))
    return Profile(format, given or (() if format == "x509" else DEFAULT_PERMISSIONS))


def _require_unchanged(authority: Authority, table: AuthorityTable) -> None:
    format = authority.wanted_profile.format
    for what, same in (
        (f"role, {authority.role}", authority.role == table.role),
        (f"domain, {authority.domain_name}", authority.domain_name == table.domain),
        (f"format, {format}", table.format in (None, format)),
    ):
        if not same:
            raise Refusal(Code.CONFLICT, f"its {what}, cannot change; that takes a new authority")
    if table.etsi_url is not None and check_etsi_url(table.etsi_url) != authority.etsi_url:
        command = f"secmace roll_key {authority.name} --etsi-url {table.etsi_url}"
        raise Refusal(Code.CONFLICT, f"a new `etsi_url` comes with a new key: run `{command}`")
    location = authority.keys.latest("generation").location
    if table.pkcs11 and not is_in_hsm(location):
        command = f"secmace roll_key {authority.name} --pkcs11 URI"
        raise Refusal(Code.CONFLICT, f"its key is a file; `{command}` makes one in the token")


def _asks_the_same(path: Path, request: bytes) -> bool:
    """Signatures differ each time, so the bytes say nothing."""

    def asked(data: bytes) -> tuple[object, ...]:
        profile = read_block(data, PROFILE_LABEL)
        return key_id(read_csr(data)[1]), requested_crl_url(data), data.count(b"BEGIN "), profile

    with suppress(SecmaceError):
        return asked(read_file(path)) == asked(request)
    return False
