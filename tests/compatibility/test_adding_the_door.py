"""A deployment under the release's root gets an ETSI endpoint, as the manual says."""

from dataclasses import replace

from evaluation.testbed import Deployment, DomainPlan
from tests.etsi.site import PLANS, Site
from tests.support.raw_vehicle import now
from vpki.etsi.certificates import signs_trust_lists
from vpki.its.certificates import decode_certificate
from vpki.its.messages import sign_data
from vpki.its.verification import verify_message


def test_stations_are_served_at_once_and_the_releases_unit_carries_on(release, tmp_path):
    plans, unit = [replace(plan, etsi_port=None) for plan in PLANS], tmp_path / "unit"
    with Deployment(tmp_path, [DomainPlan("home")], plans) as deployment:
        release.run("before_the_door", step="root", folder=deployment.root_folder)
        old_root, site = (deployment.root_folder / "root.oer").read_bytes(), Site(deployment)
        assert not signs_trust_lists(decode_certificate(old_root))
        deployment.start()
        enrolment = {"root": deployment.root_certificate, "url": deployment.urls["ltca"]}
        enrolment["token"] = deployment.register("ltca", "OLD")
        before = release.run("before_the_door", step="enrol", folder=unit, **enrolment)

        for name in ("ltca", "pca"):
            deployment.etsi_urls[name] = f"http://127.0.0.1:{deployment.ports.reserve()}"
            deployment.open_endpoint(name)
        deployment.node_of("pca").stop()
        deployment.serve()

        station = site.station()
        request = station.authorization(now())
        ticket = site.send("pca", request).certificate
        message = sign_data(b"after", 36, ticket.validity.start, ticket.encoded, request.key)
        trust = {"anchors": [site.root.read_bytes()], "certificates": [station.aa.encoded]}
        assert verify_message(message, now=now(), max_age=600, **trust).payload == b"after"
        assert (deployment.root_folder / "root.oer").read_bytes() == old_root
        messages = [before, message.hex()]
        seen = release.run("before_the_door", step="go on", folder=unit, messages=messages)
        assert seen == {"fetched": True, "heard": ["before", "after"]}
