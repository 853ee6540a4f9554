"""Every page and action of the console. A test fails when one is missing here."""

from functools import cache

from django.core.files.uploadedfile import SimpleUploadedFile

from authority.federation import partners
from authority.issuance import kinds
from authority.keys.founding import certification_request
from authority.keys.rollover import next_key
from authority.models import Authority, AuthorityKey, OperatorRole
from authority.node.configuration import reconfigure
from authority.operators.fleets import add_fleet
from authority.operators.service_tokens import create_token
from ltca.models import RaRequest
from tests.console.scene import logged_in
from tests.other_pkis.maker import Maker, ssp
from tests.support.world import START
from vehicles import flags, registry
from vehicles.models import Proposal, Vehicle
from vpki.directory import succession
from vpki.kinds.presets import PRESETS
from vpki.x509.identity import Role

OPERATORS = {
    "ltca": ("ltca-operator", "ltca-north"),
    "pca": ("pca-operator", "pca-north"),
    "analyst": ("ra-analyst", "ra"),
    "approver": ("ra-approver", "ra"),
    "viewer": ("ra-identity-viewer", "ra"),
    "auditor": ("auditor", "ltca-north"),
    "ra-auditor": ("auditor", "ra"),
    "other-ltca": ("ltca-operator", "ltca-south"),
    "other-pca": ("pca-operator", "pca-south"),
    "other-analyst": ("ra-analyst", "ra-south"),
    "other-approver": ("ra-approver", "ra-south"),
}
EVERYONE = " ".join([*OPERATORS, "no-role", "fleet"])
READERS = "analyst approver viewer"
MAKERS = "ltca fleet analyst other-ltca other-analyst"
AUDITORS = "auditor ra-auditor"
KEY = {"canonical_key": "036b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296"}
WHY = {"reason": "because"}
POLICY = {
    "kind": "P2",
    "refill_interval": 600,
    "pseudonym_lifetime": 60,
    "max_advance": 600,
    "max_ticket_lifetime": 600,
    "resolution_days": 90,
    "ltc_days": 730,
    "confirmed": 1,
}
PASSWORDS = {
    "old_password": "correct horse battery staple",
    **dict.fromkeys(["new_password1", "new_password2"], "another long sentence"),
}

# A path, who besides a superuser may use it, what to post, and the audit entry that this leaves.
TABLE = [
    ("/", EVERYONE),
    ("/password/", EVERYONE, PASSWORDS, "password-changed"),
    ("/logout/", EVERYONE, {}, "logout"),
    ("/audit/", AUDITORS),
    ("/audit/verify/", AUDITORS, {}),
    ("/audit/export/", AUDITORS, {}, "audit-exported"),
    ("/keys/", "ltca pca approver other-ltca other-pca other-approver"),
    ("/keys/root/", "ltca pca approver other-ltca other-pca other-approver", "link", "installed"),
    ("/keys/{ra}/make/", "approver", {}, "key-created"),
    ("/keys/{rolling}/rollover/", "pca", "certificate", "installed"),
    ("/keys/{rolling}/request/", "pca"),
    ("/operators/", ""),
    ("/operators/add/", "", {"username": "new"}, "operator-created"),
    ("/operators/{user}/", "", {"ra": "auditor"}, "role-granted"),
    ("/operators/{user}/password/", "", {}, "password-changed"),
    ("/operators/{user}/disable/", "", {}, "operator-disabled"),
    ("/operators/{user}/enable/", "", {}, "operator-enabled"),
    ("/operators/{user}/promote/", "", {}, "role-granted"),
    ("/operators/{chief}/demote/", "", {}, "role-withdrawn"),
    ("/operators/{user}/unlock/", "", {}, "operator-unlocked"),
    ("/operators/{user}/reset-totp/", "", {}, "totp-reset"),
    ("/service-tokens/", MAKERS),
    ("/service-tokens/add/", MAKERS),
    ("/service-tokens/{token}/revoke/", "ltca fleet", {}, "service-token-revoked"),
    ("/ltca-north/fleets/", "ltca fleet"),
    ("/ltca-north/fleets/add/", "ltca", {"name": "New"}, "fleet-added"),
    ("/ltca-north/fleets/{fleet}/rename/", "ltca", {"name": "New"}, "fleet-renamed"),
    ("/ltca-north/fleets/{empty_fleet}/remove/", "ltca", {}, "fleet-removed"),
    ("/ltca-north/approvals/", "ltca fleet"),
    ("/ltca-north/approvals/approve/?proposal={proposal}", "ltca fleet", {}, "vehicle-retired"),
    ("/ltca-north/approvals/reject/?proposal={proposal}", "ltca fleet", WHY, "change-rejected"),
    ("/ltca-north/approvals/require-two/", "ltca", {}, "revocation-rule-set"),
    ("/ltca-north/vehicles/export/", "ltca fleet", {}, "vehicles-exported"),
    (
        "/ltca-north/vehicles/{vehicle}/edit/",
        "ltca fleet",
        {"description": "Van"},
        "vehicle-edited",
    ),
    ("/ltca-north/vehicles/{vehicle}/move/", "ltca", {}, "vehicle-moved"),
    ("/ltca-north/vehicles/{vehicle}/replace/", "ltca fleet", {**WHY, "days": 1}, "unit-replaced"),
    ("/ltca-north/vehicles/{vehicle}/retire/", "ltca fleet", WHY, "vehicle-retired"),
    ("/ltca-north/vehicles/", "ltca fleet"),
    ("/ltca-north/vehicles/", "ltca fleet", "bulk", "vehicle-revoked"),
    ("/ltca-north/vehicles/suggest/", "ltca fleet"),
    (
        "/ltca-north/vehicles/register/",
        "ltca fleet",
        {"identifier": "A", "days": 1},
        "token-issued",
    ),
    ("/ltca-north/vehicles/{vehicle}/", "ltca fleet"),
    ("/ltca-north/vehicles/{vehicle}/ltcs/{ltc}/", "ltca fleet"),
    ("/ltca-north/vehicles/{vehicle}/token/", "ltca fleet", {"days": 1}, "token-issued"),
    ("/ltca-north/vehicles/{vehicle}/canonical-key/", "ltca fleet", KEY, "enrolment-allowed"),
    ("/ltca-north/vehicles/{vehicle}/suspend/", "ltca fleet", WHY, "vehicle-suspended"),
    ("/ltca-north/vehicles/{vehicle}/revoke/", "ltca fleet", WHY, "vehicle-revoked"),
    ("/ltca-north/vehicles/{vehicle}/theft/", "ltca fleet"),
    ("/ltca-north/vehicles/{vehicle}/unflag/", "ltca fleet", {}, "flag-cleared"),
    ("/ltca-north/vehicles/{suspended}/reinstate/", "ltca fleet", WHY, "vehicle-reinstated"),
    ("/ltca-north/import/", "ltca fleet"),
    ("/ltca-north/import/preview/", "ltca fleet", "fleet"),
    ("/ltca-north/import/run/", "ltca fleet", "fleet", "fleet-imported"),
    ("/ltca-north/import/tokens/", "ltca fleet", {"days": 1}, "tokens-replaced"),
    (
        "/ltca-north/vehicles/{vehicle}/kind/",
        "ltca fleet",
        {**WHY, "kind": "emergency"},
        {"ltca": "kind-changed", "fleet": "change-proposed"},
    ),
    ("/ltca-north/kinds/", "ltca"),
    ("/ltca-north/kinds/add/", "ltca", {"name": "roadworks"}, "kind-set"),
    ("/ltca-north/kinds/from/{south}/emergency/", "ltca", {"ours": "emergency"}, "kind-mapped"),
    ("/pca-north/kinds/emergency/edit/", "pca", {"permissions": "cam:rescue"}, "kind-set"),
    ("/pca-north/kinds/emergency/remove/", "pca", {}, "kind-removed"),
    ("/pca-north/kinds/close/", "pca", {"kind": "emergency"}, "pca-closed"),
    ("/pca-south/kinds/open/", "other-pca", {}, "pca-opened"),
    ("/ltca-north/consent/", "ltca"),
    ("/ltca-north/consent/rules/", "ltca", {"identify": "on", "lapse": 24}, "consent-rules-set"),
    ("/ltca-north/consent/rules/approve/", "ltca", {}, "consent-rules-set"),
    ("/ltca-north/consent/rules/reject/", "ltca", {}, "consent-rules-rejected"),
    ("/ltca-north/consent/{asked}/agree/", "ltca", WHY, "identity-agreed"),
    ("/ltca-north/consent/{asked}/refuse/", "ltca", WHY, "identity-refused"),
    ("/ltca-north/policy/", "ltca", POLICY, "policy-changed"),
    *(
        row
        for at, who in (("ltca-north", "ltca"), ("pca-north", "pca"), ("ra", "approver"))
        for row in (
            (f"/{at}/trust/", who, {"address": "https://ltca-south.test"}),
            (f"/{at}/trust/{{stranger}}/give/", who, {}, "trust-given"),
            (f"/{at}/trust/{{friend_of_{who}}}/withdraw/", who, {}, "trust-withdrawn"),
            (f"/{at}/protection/", who, {"puzzle_mode": "on"}, "puzzle-set"),
        )
    ),
    *(
        row
        for who in ("ltca", "pca")
        for row in (
            (f"/{who}-north/crls/", who),
            (f"/{who}-north/crls/publish/", who, {}, "crl-published"),
            (f"/{who}-north/crls/{{key_of_{who}}}/full/", who),
        )
    ),
    ("/pca-north/status/", "pca", {"text": "40"}),
    ("/ra/cases/", READERS),
    ("/ra/cases/file/", "analyst", "case", "case-filed"),
    ("/ra/cases/{filed}/", READERS),
    ("/ra/cases/{filed}/approve/", "approver", {}, "case-approved"),
    ("/ra/cases/{filed}/reject/", "approver", WHY, "case-rejected"),
    ("/ra/cases/{filed}/cancel/", "analyst approver", WHY, {"approver": "case-cancelled"}),
    ("/ra/cases/{done}/identity/", "viewer", {}, "identity-viewed"),
    ("/ra/cases/{done}/evidence/", READERS, {}, {"viewer": "evidence-exported"}),
    ("/ra/reports/", READERS),
    ("/ra/reports/suspects/{suspect}/", READERS),
    ("/ra/reports/{report}/", READERS),
    ("/ra/reports/{report}/dismiss/", "analyst approver", WHY, "report-dismissed"),
    ("/ra/reports/{report}/dismiss-all/", "analyst approver", WHY, "report-dismissed"),
    ("/ra/reports/{report}/file/", "analyst", {**WHY, "action": "evict"}, "case-filed"),
    ("/ltca-north/other-pkis/", "ltca"),
    ("/pca-south/other-pkis/", "other-pca"),
    ("/ra/other-pkis/", "approver"),
    ("/ltca-north/other-pkis/partners/add/", "ltca", "their-aa", "partner-trusted"),
    ("/pca-south/other-pkis/partners/add/", "other-pca", "their-ea", "partner-trusted"),
    ("/pca-south/other-pkis/partners/{partner}/withdraw/", "other-pca", {}, "partner-withdrawn"),
    ("/ra/other-pkis/lists/add/", "approver", "their-list", "other-pki-added"),
    ("/ra/other-pkis/lists/{other_root}/remove/", "approver", {}, "other-pki-removed"),
]


def set_the_scene(scene):
    """Returns what the paths of the table name."""
    world, north = scene.world, scene.world.authority("ltca-north")
    world.add_authority("ra-south", Role.RA, "south")
    world.run_tasks("publish_crls")
    world.register()
    suspended = world.register()[0]
    registry.suspend(north, suspended, "unpaid", "test", world.now)
    flags.raise_flag(north, scene.vehicle.record.pk, "too many requests", world.now)
    logged_in(scene.filer)
    Vehicle.objects.update(fleet=scene.fleet)
    proposal = Proposal.objects.create(
        authority_id=north.pk,
        vehicle_pk=suspended.pk,
        action="retire",
        reason="sold",
        proposed_by="shell:ann",
        proposed_at=world.now,
    )
    role, by = OperatorRole.LTCA_OPERATOR, ("shell:ann", world.now)
    for authority in Authority.objects.exclude(role="ra"):
        kinds.define(authority, PRESETS["emergency"], *by)
    kinds.close(Authority.objects.get(name="pca-south"), "emergency", *by)
    looser = {"rules": {"lapse": 30 * 86400}, "by": "shell:ann", "at": world.now}
    Authority.objects.filter(pk=north.pk).update(proposed_consent=looser)
    asked = {"ra": world.authority("ra").id, "ra_name": "ra", "kind": "identity", "number": 7}
    asked |= {"authority_id": north.pk, "digest": b"1", "state": "waiting", "asked_at": world.now}
    return {
        "asked": RaRequest.objects.create(**asked).pk,
        **_meet_another_pki(world, by),
        "south": world.authority("ltca-south").id,
        "fleet": scene.fleet.pk,
        "empty_fleet": add_fleet(north, "Empty", *by).pk,
        "proposal": proposal.pk,
        "token": create_token(north, "factory", role, scene.fleet, None, *by)[0].pk,
        "user": scene.filer.pk,
        "chief": world.operator("chief", superuser=True).pk,
        "vehicle": scene.vehicle.record.pk,
        "ltc": scene.vehicle.record.ltcs.get().pk,
        "suspended": suspended.pk,
        "filed": scene.file_case().pk,
        "done": world.run_case(scene.pseudonyms[0].encoded, "identify").pk,
        "report": scene.report().pk,
        "suspect": scene.pseudonyms[0].serial.hex(),
        "ra": world.authority("ra").pk,
        "rolling": next_key("pca-north", "test", world.now)[0].authority_id,
        "stranger": world.authority("ra-south").id,
        **{f"friend_of_{who}": world.authority("ra").id for who in ("ltca", "pca")},
        "friend_of_approver": north.id,
        **{
            f"key_of_{who}": next(iter(world.authority(f"{who}-north").keys))
            for who in ("ltca", "pca")
        },
    }


@cache
def _other_pki():
    """Its maker, and the files that the forms take."""
    maker = Maker(START)
    key = {"supportedSymmAlg": "aes128Ccm", "publicKey": ("eciesNistP256", maker.aa.point)}
    ea = {"appPermissions": [ssp(623, "010e")], "encryptionKey": key}
    return maker, {
        "trusted-ea": maker.new_aa("First EA", **ea).encoded,
        "their-ea": maker.new_aa("Second EA", **ea).encoded,
        "their-aa": maker.aa.encoded,
        "their-list": maker.roots_list(),
    }


def _meet_another_pki(world, by):
    with reconfigure(world.now):
        serving = Authority.objects.filter(name__in=["ltca-north", "pca-south"])
        serving.update(etsi_url="http://etsi.test")
    (maker, files), pca = _other_pki(), world.authority("pca-south")
    partner = partners.read_partner(pca, files["trusted-ea"], "http://ea.example/", world.now)
    partners.trust(pca, partner, *by)
    partners.add_list(world.authority("ra"), maker.managers_list(), maker.manager.encoded, *by)
    return {"partner": partner.certificate_id, "other_root": maker.root.id.hex()}


def data_for(scene, data):
    if data in ("their-ea", "their-aa", "their-list"):
        return {"text": _other_pki()[1][data].hex(), "url": "http://ea.example/"}
    if data == "bulk":
        return {"action": "revoke", "_selected_action": scene.vehicle.record.pk, **WHY}
    if data == "fleet":
        return {"file": SimpleUploadedFile("fleet.csv", b"VIN\nABC\n"), "days": 1}
    if data == "certificate":
        request = certification_request(AuthorityKey.objects.get(certificate=None))
        return {"text": scene.world.root.certify(request, scene.world.now, 365)[1].decode()}
    if data == "link":
        succession.roll(scene.world.root, scene.world.now, days=7300)
        return {"text": (scene.world.root.folder / succession.LINK_BUNDLE).read_text()}
    if data == "case":
        return {"text": scene.pseudonyms[0].encoded.hex(), "action": "evict", **WHY}
    return data
