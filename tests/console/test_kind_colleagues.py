"""Two operators at work on the kind of one station."""

import json
import re

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from authority.models import AuditEntry
from tests.console.scene import hidden_in, text_of
from tests.revocation.probes import secmace
from vehicles.models import Vehicle

AT = "--at", "ltca-north"


@pytest.fixture
def page(scene):
    """Of an ordinary vehicle, where its kind is changed."""
    for kind in ("emergency", "roadworks", "roadside"):
        secmace("kind", "set", kind, *AT)
    vehicle = scene.world.register(vehicle_id="A")[0]
    Vehicle.objects.update(fleet=scene.fleet)
    return f"/ltca-north/vehicles/{vehicle.pk}/kind/"


def propose(scene, page):
    scene.fleet_operator.post(page, {"kind": "emergency", "reason": "an ambulance"})


def importing(scene, step, **form):
    file = SimpleUploadedFile("f.csv", b"VIN,kind\nA,roadworks\n")
    response = scene.north.post(f"/ltca-north/import/{step}/", {"file": file, **form})
    return json.loads(response.getvalue().splitlines()[-1])


@pytest.mark.parametrize("who", ["north", "fleet_operator"])
def test_a_proposed_kind_does_not_lapse_in_silence(scene, page, who):
    client, form = getattr(scene, who), {"kind": "roadworks", "reason": "a sweeper"}
    form |= hidden_in(client.get(page))
    propose(scene, page)
    asked = client.post(page, form)
    assert re.search("What will happen.*lapses: to emergency: an ambulance", text_of(asked))
    client.post(page, form | hidden_in(asked))
    assert "an ambulance" in AuditEntry.objects.get(action="change-lapsed").detail


def test_an_import_says_that_a_proposed_kind_lapses(scene, page):
    propose(scene, page)
    assert "lapse: 1." in importing(scene, "preview")["preview"]


def test_an_import_does_not_apply_a_kind_that_it_showed_as_waiting(scene, page):
    secmace("set_policy", "north", "--revocation-operators", 2)
    shown = re.findall('name="shown" value="([^"]+)', importing(scene, "preview")["preview"])
    secmace("set_policy", "north", "--revocation-operators", 1)
    assert "preview" in importing(scene, "run", days=1, update="on", shown=shown)
    assert Vehicle.objects.get().kind == "ordinary"


def test_a_form_that_would_change_no_kind_says_why(scene, page):
    form = {"kind": "roadside", "region": "59.35,18.07,500", "reason": "a light"}
    assert scene.north.post(page, form).status_code == 302
    assert "needs a region" in text_of(scene.north.post(page, form | {"region": ""}))
    assert "Nothing is different" in text_of(scene.north.post(page, form))
    assert scene.north.post(page, form | {"kind": "ordinary"}).status_code == 302


def test_visitors_get_no_kind_that_a_colleague_has_just_widened(scene, page):
    secmace("kind", "set", "emergency", "--at", "ltca-south")
    path = f"/ltca-north/kinds/from/{scene.world.authority('ltca-south').id}/emergency/"
    form = {"ours": "roadworks"} | hidden_in(scene.north.get(path))
    secmace("kind", "set", "roadworks", "--permission", "cam:rescue", *AT)
    assert "changed since" in text_of(scene.north.post(path, form))
