import base64

from authority.models import Revocation
from ra import reports
from ra.models import Case, Report
from tests.revocation.probes import both_formats, message, refused, report, with_s_flipped
from vpki.formats.registry import read_pseudonym


def on_the_road(world, domain="north"):
    vehicle = world.vehicle(domain)
    return vehicle, vehicle.pseudonyms(f"pca-{domain}")


def counts(world):
    return [(s.serial, s.reports) for s in reports.suspects(world.authority("ra"), world.now)]


@both_formats
def test_reports_are_grouped_by_suspect_and_revoke_nothing(world, domain):
    offender, theirs = on_the_road(world, domain)
    offence = message(offender, theirs[0])
    spellings = offence, offence.hex().encode(), base64.b64encode(offence)
    for spelled, home in zip(spellings, ("north", "south", "north"), strict=True):
        witness, own = on_the_road(world, home)
        for _ in range(2):
            report(world, witness, own[0], spelled)
    report(world, offender, theirs[0], message(witness, own[0]))
    world.run_tasks()
    assert counts(world) == [(theirs[0].serial, 3), (own[0].serial, 1)]
    assert {row.message for row in Report.objects.filter(suspect=theirs[0].serial)} == {offence}
    assert not Case.objects.exists()
    assert not Revocation.objects.exists()


def test_a_further_report_of_one_suspect_is_kept_or_refused_and_makes_no_second_witness(world):
    (offender, theirs), (witness, own) = on_the_road(world), on_the_road(world)
    offences = [message(offender, theirs[0]) for _ in range(reports.MOST_OF_ONE_SUSPECT + 1)]
    for offence in (*offences[:-1], offences[3]):
        report(world, witness, own[0], offence)
        world.wait(5)
    with refused("too-many", "already reported"):
        report(world, witness, own[0], offences[-1])
    assert [row.message for row in Report.objects.order_by("pk")] == offences[:-1]
    assert counts(world) == [(theirs[0].serial, 1)]


def test_flipping_s_makes_neither_a_second_witness_nor_a_second_suspect(world):
    (offender, theirs), (witness, own) = on_the_road(world, "south"), on_the_road(world, "south")
    for suspect in (theirs[0], read_pseudonym(with_s_flipped(theirs[0]))):
        for reporter in (own[0], read_pseudonym(with_s_flipped(own[0]))):
            report(world, witness, reporter, message(offender, suspect))
    assert counts(world) == [(theirs[0].serial, 1)]


@both_formats
def test_a_report_needs_a_genuine_message_and_a_current_unrevoked_reporter(world, domain):
    (offender, theirs), (witness, own) = on_the_road(world, domain), on_the_road(world, domain)
    offence = message(offender, theirs[0])
    witness.keys[theirs[0].key] = witness.keys[own[0].key]
    for code, reporter, offending in (
        ("expired", own[2], offence),
        ("bad-signature", theirs[0], message(witness, own[0])),
        ("bad-signature", own[0], message(witness, theirs[0])),
        ("expired", own[0], message(offender, theirs[0], theirs[0].period.end)),
        ("malformed", own[0], message(offender, theirs[0], attach=False)),
        ("malformed", own[0], theirs[0].encoded),
        ("policy-violation", own[0], message(witness, own[0])),
    ):
        with refused(code):
            report(world, witness, reporter, offending)
    world.run_case(own[0].encoded, "revoke-pseudonyms")
    world.run_tasks("publish_crls")
    world.wait(10)
    with refused("revoked"):
        report(world, witness, own[0], offence)
    assert counts(world) == []


def test_reports_are_taken_while_the_reporters_pca_is_down_and_deleted_after_a_month(world):
    (offender, theirs), (witness, own) = on_the_road(world), on_the_road(world)
    report(world, witness, own[0], message(offender, theirs[0]))
    world.transport.down = {"pca-north"}
    world.wait(60)
    report(world, witness, own[1], message(offender, theirs[1]))
    assert len(counts(world)) == 2
    world.wait(reports.SHOWN_FOR - 60)
    world.run_tasks("purge_records")
    assert [row.suspect for row in Report.objects.all()] == [theirs[1].serial]
