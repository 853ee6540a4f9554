import pytest
from django.core.management import CommandError
from django_otp.oath import totp

from authority.models import AuditEntry
from authority.operators import accounts, logins
from authority.operators.shell_login import MOST_FAILURES, WINDOW
from tests.revocation.probes import message, report, secmace
from tests.support.world import PASSWORD

EVICT = "--action", "evict", "--reason", "false alarms"


def case(operator, *arguments, password=PASSWORD):
    return secmace("case", *arguments, "--operator", operator, input=password + "\n")


@pytest.fixture
def offence(world):
    world.operator("ann", "ra-analyst")
    world.operator("bob", "ra-approver", "ra-identity-viewer")
    vehicle = world.vehicle("south", "VIN1")
    return vehicle, vehicle.pseudonyms("pca-south")[0]


def test_a_report_leads_to_a_case_its_vehicle_and_its_evidence(world, offence):
    witness = world.vehicle()
    report(world, witness, witness.pseudonyms("pca-north")[0], message(*offence))
    [suspect] = secmace("case", "reports")["suspects"]
    number = case("ann", "file", "--suspect", suspect["serial"], *EVICT)["case"]
    with pytest.raises(CommandError, match="has no evidence"):
        case("bob", "evidence", number, "--out", world.folder / "early")
    assert case("bob", "approve", number)["state"] == "running"
    world.run_tasks("run_cases")

    assert secmace("case", "list")["cases"] == [{"case": number, "state": "done"}]
    shown = secmace("case", "show", number, as_json=False)
    assert "ltca-south: the IK matches" in shown
    assert "VIN1" not in shown
    assert case("bob", "identity", number) == {"vehicle": "VIN1", "domain": "south"}
    path = case("bob", "evidence", number, "--out", world.folder / "evidence")["evidence"]
    root = world.root.folder / "root.pem"
    assert secmace("verify_evidence", path, "--root", root)["vehicle"] == "VIN1"


def test_a_message_with_a_digest_is_filed_together_with_its_signer(world, offence):
    short, signer = world.folder / "message.hex", world.folder / "signer.oer"
    short.write_text(message(*offence, attach=False).hex())
    signer.write_bytes(offence[1].encoded)
    with pytest.raises(CommandError, match="by digest only"):
        case("ann", "file", short, *EVICT)
    assert case("ann", "file", short, "--signer", signer, *EVICT)["state"] == "filed"


def test_guessing_a_password_locks_that_operator_out_for_a_while(world, offence):
    path = world.folder / "pseudonym"
    path.write_bytes(offence[1].encoded)
    for _ in range(MOST_FAILURES):
        with pytest.raises(CommandError, match="password is wrong"):
            case("bob", "file", path, *EVICT, password="guess")
    number = case("ann", "file", path, *EVICT)["case"]
    world.wait(WINDOW - 1)
    with pytest.raises(CommandError, match="try again in 1 s"):
        case("bob", "approve", number)
    world.wait(1)
    assert case("bob", "approve", number)["state"] == "running"


def test_an_operator_with_an_authenticator_also_gives_a_code_that_works_once(world, offence):
    path = world.folder / "pseudonym"
    path.write_bytes(offence[1].encoded)
    ann = accounts.find_operator("ann")
    device = logins.offered_device(ann, logins.new_secret(ann))
    device.save()

    def file(*lines):
        world.wait(5)  # the device pauses after a wrong code
        return case("ann", "file", path, *EVICT, password="\n".join(lines))

    code = f"{totp(device.bin_key):06}"
    for lines in ([PASSWORD], ["guess", code]):
        with pytest.raises(CommandError, match="password or authenticator code is wrong"):
            file(*lines)
    assert file(PASSWORD, code)["state"] == "filed"
    with pytest.raises(CommandError, match="code is wrong"):
        file(PASSWORD, code)
    failures = AuditEntry.objects.filter(action="login-failed", subject="ann").order_by("pk")
    assert [entry.detail for entry in failures] == ["wrong code", "wrong password", "wrong code"]


def test_a_password_given_as_the_operator_stays_out_of_the_log(world):
    path = world.folder / "pseudonym"
    path.write_bytes(b"never read as one")
    with pytest.raises(CommandError, match="name or password is wrong"):
        case(PASSWORD, "file", path, *EVICT)
    entry = AuditEntry.objects.get(action="login-failed")
    assert (entry.subject, entry.detail) == ("", "no such operator")
