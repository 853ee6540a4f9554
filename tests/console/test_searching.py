"""Look-ups find what exists."""

from django.core.files.uploadedfile import SimpleUploadedFile

from tests.console.scene import text_of
from vehicles.models import Vehicle
from vpki.formats.registry import FORMATS

ITS = FORMATS["ieee1609dot2"]


def test_a_whole_id_hides_no_longer_one(scene):
    pk, vin = scene.world.authority("ltca-north").pk, "WVWZZZ1JZXW000001"
    names = ["BUS-1", *(f"BUS-1{n}" for n in range(60)), "MINIBUS-1", vin, f"{vin}-B"]
    made = Vehicle.objects.bulk_create(
        Vehicle(authority_id=pk, identifier=name, registered_at=0) for name in names
    )
    page = scene.north.get("/ltca-north/vehicles/", {"q": "bus-1"})
    assert "62 vehicles matching" in text_of(page) and "MINIBUS-1" in text_of(page)
    assert f'href="{made[0].pk}/">the exact match' in page.text
    assert "2 vehicles matching" in text_of(scene.north.get("/ltca-north/vehicles/", {"q": vin}))


def test_the_audit_log_finds_a_case_by_its_number_and_no_other(scene):
    first = scene.world.run_case(scene.pseudonyms[0].encoded)
    second, *_ = (scene.file_case(reason=f"case {first.pk + 1}0 again") for _ in range(3))

    def subjects(case):
        entries = scene.root.get("/audit/", {"q": f"Case {case.pk}"}).context["cl"].result_list
        return {entry.subject for entry in entries}, {entry.action for entry in entries}

    assert subjects(second) == ({f"case {second.uuid}"}, {"case-filed"})
    assert subjects(first)[0] == {f"case {first.uuid}"} and "vehicle-revoked" in subjects(first)[1]


def test_a_pseudonym_is_found_by_its_digest_and_by_a_message_that_names_it_so(scene):
    vehicle = scene.world.vehicle("south")
    pseudonym = vehicle.pseudonyms("pca-south")[-1]
    key, digest = vehicle.keys[pseudonym.key], ITS.reference(pseudonym).hex()
    message = ITS.sign_message(pseudonym, key, b"ice", pseudonym.period.start, attach=False).hex()

    def statuses():
        signer = SimpleUploadedFile("p", pseudonym.encoded)
        forms = ({"text": digest.upper()}, {"text": message}, {"text": message, "signer": signer})
        return {scene.root.post("/pca-south/status/", form).context["state"] for form in forms}

    assert statuses() == {"good"}
    case = scene.world.run_case(pseudonym.encoded)
    assert statuses() == {"revoked"}
    assert f"Case {case.pk}" in text_of(scene.root.get("/ra/cases/", {"q": digest}))
    other = text_of(scene.root.post("/pca-south/status/", {"text": "00" + "ab" * 7}))
    assert "HashedId8 00abab" in other and "not on the CRL" in other
