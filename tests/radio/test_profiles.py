"""What the socket signs, as pycrate reads it, and how it tells of a change of pseudonym."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.its.foreign import CURVES, Schema
from tests.its.pki import alter
from tests.other_pkis.maker import Maker
from tests.radio.client import Stack, batch


def read(message):
    """How it names its signer, and its header."""
    Schema.Ieee1609Dot2Data.from_coer(message)
    signed = Schema.Ieee1609Dot2Data()["content"][1]
    return signed["signer"][0], signed["tbsData"]["headerInfo"]


def signers(stack, count):
    return [read(stack.sign())[0] for _ in range(count)]


def digest_of(pseudonym):
    return hashlib.sha256(pseudonym.encoded).digest()[-8:]


def test_a_cam_carries_its_certificate_once_a_second(radio, fleet):
    car = radio()
    for _ in range(2):
        assert signers(car, 3) == ["certificate", "digest", "digest"]
        fleet.world.wait(1)
    assert set(read(car.sign("psid=CAM&location=59,18"))[1]) == {"psid", "generationTime"}


def test_a_denm_has_its_location_and_always_its_certificate(radio):
    car, other = radio(), radio()
    assert "needs its location" in car.json("/v1/sign?psid=37", b"ice")["detail"]
    for _ in range(2):
        signer, header = read(denm := car.sign("psid=37&location=59.35,-18.07", b"ice"))
        assert (signer, header["generationLocation"]["longitude"]) == ("certificate", -180_700_000)
    heard = other.verify(denm)
    assert (heard["valid"], heard["psid"], heard["payload"]) == (True, 37, b"ice".hex())
    assert (heard["ssp"], heard["location"]["latitude"]) == ("01901a25", 59.35)


def test_a_new_neighbour_gets_the_certificate_at_once_and_only_once(radio):
    car, other = radio(), radio()
    car.sign()
    assert car.verify(alter(cam := other.sign(), -1))["code"] == "bad-signature"
    assert signers(car, 1) == ["digest"]
    for expected in (["certificate", "digest"], ["digest", "digest"]):
        assert car.verify(cam)["valid"]
        assert signers(car, 2) == expected


def test_it_asks_for_an_unknown_certificate_and_the_other_answers(radio):
    car, other = radio(), radio()
    other.verify(car.sign())
    other.sign()  # which is lost on the air
    assert car.verify(other.sign())["code"] == "untrusted"
    question = car.sign()
    assert read(question)[1]["inlineP2pcdRequest"] == [digest_of(other.unit.current())[-3:]]
    assert "inlineP2pcdRequest" not in read(car.sign())[1]
    assert signers(other, 1) == ["digest"]
    assert other.verify(question)["valid"]
    assert car.verify(other.sign())["valid"] and car.verify(other.sign())["valid"]


def test_it_asks_for_an_unknown_authority_and_learns_it_from_a_neighbour(radio, fleet):
    car, other, maker = radio(), radio(), Maker(fleet.world.now)
    for stack in (car, other):
        stack.unit.trust.add(maker.root.encoded)
    other.unit.trust.add(maker.roots_list())
    assert car.verify(stranger := maker.cam())["code"] == "untrusted"
    assert read(question := car.sign())[1]["inlineP2pcdRequest"] == [maker.aa.id[-3:]]
    assert other.verify(question)["valid"]
    cams = [other.sign() for _ in range(3)]
    assert ["requestedCertificate" in read(cam)[1] for cam in cams] == [False, True, False]
    assert all(car.verify(cam)["valid"] for cam in cams)
    assert car.verify(stranger)["root"] == "Alpha root"


def test_a_batch_judges_each_message_alone_and_in_order(radio):
    car, other = radio(), radio()
    first, second = other.sign(payload=b"\1"), other.sign(payload=b"\2")
    messages = batch(second, first, b"", alter(second, -1), second)
    results = car.json("/v1/verify-batch", messages)["results"]
    said = [each["payload"] if each["valid"] else each["code"] for each in results]
    assert said == ["untrusted", "01", "malformed", "bad-signature", "02"]
    assert car.json("/v1/verify-batch", b"") == {"results": []}


def test_x509_pseudonyms_sign_with_no_psid(radio):
    car = radio("north")
    assert car.verify(car.sign(""))["pca"] == "pca-north"


def test_a_change_is_announced_beforehand_and_no_answer_mixes_two_pseudonyms(radio, fleet):
    car, other = radio(), radio()
    old, new = (digest_of(each).hex() for each in car.unit.pseudonyms()[:2])
    events, change = car.events(), fleet.world.now + 60
    assert [(name, data["pseudonym"]) for name, data in [next(events)]] == [("pseudonym", old)]
    fleet.world.wait(59)
    name, data = next(events)
    assert (name, data["pseudonym"], data["at"]) == ("pseudonym-changing", new, change)
    assert car.ask("/v1/sign?psid=36", b"").headers["Secmace-Pseudonym"] == old
    other.sign()
    car.verify(other.sign())  # a question that would link the two pseudonyms

    fleet.world.wait(1)
    name, data = next(events)
    assert (name, data["pseudonym"], data["previous"]) == ("pseudonym-changed", new, old)
    late = car.ask(f"/v1/sign?psid=36&pseudonym={old}", b"")
    assert late.status == 412 and new.encode() in late.body
    signer, header = read(cam := car.sign(f"psid=36&pseudonym={new}"))
    assert signer == "certificate" and "inlineP2pcdRequest" not in header
    assert other.verify(cam)["signer"] == car.json("/v1/pseudonym")["pseudonym"] == new


def test_answers_name_their_own_pseudonym_while_it_keeps_changing(radio, fleet):
    car = radio()

    def sign_many():
        with ExitStack() as cleanup:
            stack = Stack(car.path, cleanup)
            return [stack.ask("/v1/sign?psid=37&location=1,1", b"") for _ in range(60)]

    with ThreadPoolExecutor(3) as pool:
        clients = [pool.submit(sign_many) for _ in range(3)]
        while not all(each.done() for each in clients):
            for seconds in (60, -60):
                fleet.world.jump(seconds)
                car.sign()
    for answer in (answer for each in clients for answer in each.result()):
        signer = car.unit.verify(answer.body, max_age=99).signer
        assert answer.headers["Secmace-Pseudonym"] == signer.hex()


def test_the_end_of_the_stock_is_announced_too(radio, fleet):
    car = radio()
    fleet.world.wait(590)
    events = car.events()
    next(events)
    for seconds, expected in ((9, "pseudonym-changing"), (1, "pseudonym-changed")):
        fleet.world.wait(seconds)
        name, data = next(events)
        assert (name, data["pseudonym"]) == (expected, None)
    assert "no pseudonym is held" in car.json("/v1/sign?psid=36", b"")["detail"]


@pytest.mark.parametrize("curve", CURVES)
def test_it_asks_for_a_strangers_certificates_on_every_curve(radio, fleet, curve):
    car, maker = radio(), Maker(fleet.world.now)
    car.unit.trust.add(maker.root.encoded)
    aa = maker.new_aa("Other AA", curve=curve)
    stranger = maker.car(aa, curve)
    for wanted, named in [(stranger, {"signer": ("digest", stranger.id)}), (aa, {})]:
        assert car.verify(maker.signed(stranger, **named))["code"] == "untrusted"
        assert read(car.sign())[1]["inlineP2pcdRequest"] == [wanted.id[-3:]]
    car.verify(maker.cam(requestedCertificate=aa.value))
    for named in ({}, {"signer": ("digest", stranger.id)}):
        assert car.verify(maker.signed(stranger, **named))["pca"] == "Other AA"
