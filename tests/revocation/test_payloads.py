"""What an investigator is told that a message says."""

import logging
import os
import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ra.admin.plot import plot
from ra.payloads.content import Content, Position
from ra.payloads.reading import read_content, read_payload
from tests.revocation.its_messages import cam, denm, geobroadcast
from tests.support.programs import shared_file
from vpki.its.messages import decode_signed_data

NOW = 1_900_000_200


def test_without_the_extra_a_cam_is_hex_with_a_note_on_what_to_install(monkeypatch):
    payload = cam()
    monkeypatch.setitem(sys.modules, "pycrate_asn1dir.ITS_CAM_2", None)
    content = read_payload(payload, NOW)
    assert (content.kind, content.payload) == ("hex", payload)
    assert "install secmace[ra]" in content.facts["Not decoded"]


def test_a_golfs_cam_reads_the_same_at_whichever_header_the_payload_starts():
    captured = shared_file("its-vectors/golf8-message.oer").read_bytes()
    signed = decode_signed_data(captured)
    packet = signed.payload
    for payload in (
        *(packet[start:] for start in (0, 36, 40)),
        b"\x11\x00\x05\x01" + packet,
        captured,
        b"\x12\x00\x05\x01" + captured,
    ):
        content = read_payload(payload, NOW if captured in payload else signed.generated)
        assert (content.kind, content.payload) == ("CAM", payload)
        assert (
            content.facts.items()
            >= {
                "Time": "2019-11-21 13:27:54.420 UTC",
                "Position": "52.4626000° N, 10.7219713° E",
                "Speed": "11.6 km/h (3.22 m/s)",
                "Heading": "95.8° from north",
                "Sender": "passenger car",
            }.items()
        )


@pytest.mark.parametrize("name", ["cam-digest.oer", "v2-cam-captured.bin"])
def test_a_captured_cam_lies_where_its_geonetworking_header_says(name):
    captured = shared_file(f"etsi-vectors/{name}").read_bytes()
    vector = captured.index(b"\x20\x50") + 20
    said = [int.from_bytes(captured[at : at + 4], signed=True) / 1e7 for at in (vector, vector + 4)]
    assert read_payload(captured, NOW).position == pytest.approx(said, abs=2e-4)


def test_a_denm_names_its_event():
    content = read_payload(geobroadcast(denm(-33.5, -70.25)), NOW)
    assert (
        content.facts.items()
        >= {
            "Event": "adverse weather condition: adhesion, ice on road (cause 6/5)",
            "Detected": "2017-01-01 00:00:00.000 UTC",
            "Time": "2017-01-01 00:00:01.500 UTC",
            "Position": "33.5000000° S, 70.2500000° W",
            "Carried in": "GeoNetworking; BTP port 2002",
        }.items()
    )
    assert content.paths[0][-1] == pytest.approx((-33.4996, -70.24985))
    assert read_payload(denm(cause=(200, 9)), NOW).facts["Event"] == "unknown cause 200/9"


def test_what_a_cam_calls_unavailable_is_neither_a_number_nor_plotted():
    content = read_payload(cam(90.0000001, 180.0000001, speed=16383, heading=3601), NOW)
    assert {content.facts[label] for label in ("Position", "Speed", "Heading")} == {"unavailable"}
    assert plot({"": content}) is None


@pytest.mark.parametrize(
    ("payload", "kind"),
    [
        ("Glätte ❄\r\n\t<b>".encode(), "text"),
        (b"!Please keep your distance, there is ice on the bridge ahead", "text"),
        (b"", "text"),
        (b"\x1b[2J", "hex"),
        ("safe\u202eeci".encode(), "hex"),
        (b"\xff\xfe", "hex"),
        (cam()[:20], "hex"),
        (cam() + bytes(3000), "hex"),
    ],
    ids=range(8),
)
def test_the_rest_is_text_or_hex(payload, kind):
    content = read_payload(payload, NOW)
    assert (content.kind, content.payload) == (kind, payload)


def test_a_stored_message_that_no_longer_parses_is_hex():
    assert read_content(b"\x03\x81\xff").body == "03 81 ff"


def test_damaged_messages_are_read_quickly_and_quietly_and_spoil_no_later_one(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler()])  # as on a node
    rng, seeds = random.Random(1), [cam(), denm(), geobroadcast(denm())]
    before = [read_payload(seed, NOW) for seed in seeds]
    kinds = set()
    for _ in range(int(os.environ.get("FUZZ_ROUNDS", "1000"))):
        data = bytearray(rng.choice(seeds) + rng.choice([b"", b"\xff" * 2000, rng.randbytes(900)]))
        for _ in range(rng.randrange(1, 6)):
            data[rng.randrange(min(len(data), 110))] ^= rng.choice([1, 3, 128, rng.randrange(256)])
        started = time.process_time()
        content = read_payload(bytes(data), rng.choice([0, NOW, 2.5e11]))
        assert content.summary and content.lines()
        assert bool(plot({"1": content})) == bool(content.position)
        assert time.process_time() - started < 3  # with the loading of a schema
        kinds.add(content.kind)
    assert kinds == {"CAM", "DENM", "hex"}
    assert [read_payload(seed, NOW) for seed in seeds] == before
    assert capsys.readouterr() == ("", "")


def test_threads_get_their_own_messages():
    payloads = [cam(north=number / 10) for number in range(200)]
    with ThreadPoolExecutor(4) as pool:
        read = pool.map(lambda payload: read_payload(payload, NOW).position.latitude, payloads)
    assert list(read) == [number / 10 for number in range(200)]


@pytest.mark.parametrize("east", [11, 179.9995])
def test_the_plot_has_north_up_and_one_scale_also_across_the_date_line(east):
    step = 0.001  # 111 m to the north, and at this latitude half of that to the east
    places = [(60, east), (60 + step, east), (60, (east + step + 180) % 360 - 180), (60, east)]
    drawn = plot({str(n): Content("hex", b"", position=Position(*p)) for n, p in enumerate(places)})
    (x, y), above, beside = (tuple(map(float, mark.at.split(","))) for mark in drawn.marks)
    units = float(drawn.bar) / int(drawn.bar_label.removesuffix(" m"))
    assert above == pytest.approx((x, y - 111.2 * units), abs=0.5)
    assert beside == pytest.approx((x + 55.6 * units, y), abs=0.5)
    assert drawn.marks[0].label == "0 +1"
