"""Canonical keys, in every form and by every way in."""

import base64
import csv
import io
import json

import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
)
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import CommandError

from evaluation.testbed.station import Station
from tests.console.conftest import keep_the_connection  # noqa: F401
from tests.console.scene import logged_in, text_of
from tests.etsi.rig import AA, EA
from tests.revocation.probes import secmace
from vehicles.importing import fleet
from vehicles.models import EnrolmentToken, Vehicle
from vpki.errors import Refusal
from vpki.etsi.canonical_keys import read_canonical_key
from vpki.its.curves import BRAINPOOL_P256, BRAINPOOL_P384, P256

PAGES = f"/{EA}/vehicles/"


def spki(key, encoding=Encoding.PEM):
    return key.public_bytes(encoding, PublicFormat.SubjectPublicKeyInfo)


def point(key, form=PublicFormat.CompressedPoint):
    return key.public_bytes(Encoding.X962, form)


def unregistered(endpoint, its_id, curve=BRAINPOOL_P256):
    station = Station(its_id, endpoint.certificate(EA), endpoint.certificate(AA), curve)
    station.at, station.public_key = (EA, AA), station.canonical_key.public_key
    return station


@pytest.mark.parametrize("curve", [P256, BRAINPOOL_P256], ids=lambda curve: curve.name)
def test_every_form_of_a_key_gives_the_same_point(curve):
    key = ec.generate_private_key(curve.group).public_key()
    short, long, der = (
        point(key),
        point(key, PublicFormat.UncompressedPoint),
        spki(key, Encoding.DER),
    )
    texts = [
        spki(key).decode(),
        spki(key).decode().replace("\n", "\r\n"),
        spki(key).decode().replace("\n", " "),
        base64.b64encode(der).decode(),
        der.hex(),
        f"{short.hex().upper()}\r\n",
        f" 0x{long.hex()}",
        long.hex(":"),
        long[1:].hex(),
        f"Wrote car.pem\nKey type: X\nCanonical public key: {short.hex().upper()}\n",
    ]
    files = [text.encode(code) for text in texts for code in ("utf-8", "utf-8-sig")]
    for data in (der, short, long, *files, *(text.encode("utf-16") for text in texts[:-1])):
        assert read_canonical_key(data) == short, data


def test_what_is_no_usable_public_key_is_refused_by_name():
    private, long = ec.generate_private_key(P256.group), ec.generate_private_key(ec.SECP384R1())
    whole = point(private.public_key(), PublicFormat.UncompressedPoint)
    for data, cause in (
        (private.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()), "private key"),
        (private.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption()), "private key"),
        (spki(long.public_key()), "on secp384r1"),
        (point(long.public_key()).hex().encode(), "384-bit"),
        (spki(ed25519.Ed25519PrivateKey.generate().public_key()), "Ed25519"),
        ((whole[:-1] + bytes([whole[-1] ^ 1])).hex().encode(), "mistyped"),
        (whole.hex()[:-4].encode(), "nor a whole point"),
        (spki(private.public_key(), Encoding.DER)[:-1], "damaged"),
        (b"", "not a public key"),
        (bytes(20_000), "at most 16,384 bytes"),
    ):
        with pytest.raises(Refusal, match=cause):
            read_canonical_key(data)


def test_a_key_of_384_bits_gets_the_standards_code(endpoint, monkeypatch):
    station, fresh = endpoint.station(), endpoint.register()
    long = unregistered(endpoint, b"", BRAINPOOL_P384).canonical_key
    # Its signature has room for 256 bits only. The key is judged before it is.
    monkeypatch.setattr("evaluation.testbed.station.sign", lambda *_: b"\x80\x80" + bytes(64))
    for each in (station, fresh):
        monkeypatch.setattr(each, "new_key", lambda: long)
    assert (endpoint.enrol(fresh), endpoint.authorize(station).code) == (12, 12)


def test_the_command_registers_a_station_and_replaces_its_key(endpoint, tmp_path):
    first, second, file = (
        unregistered(endpoint, b"car 1"),
        unregistered(endpoint, b"CAR1"),
        tmp_path / "key",
    )
    file.write_bytes(b"nonsense")
    with pytest.raises(CommandError, match="not a public key"):
        secmace("vehicle", "register", "car1", "--canonical-key", file)
    file.write_bytes(spki(first.public_key))
    said = secmace("vehicle", "register", "car1", "--canonical-key", file)
    assert said == {"vehicle": "CAR1", "canonical_key": point(first.public_key).hex()}
    assert not EnrolmentToken.objects.exists() and endpoint.enrol(first) == 0
    assert secmace("vehicle", "show", "car1")["canonical_key"]["used"]
    file.write_text(point(second.public_key).hex())
    secmace("vehicle", "allow-enrolment", "car1", "--canonical-key", file)
    assert (endpoint.enrol(second), endpoint.authorize(first).code) == (0, 25)


def test_a_fleet_may_mix_stations_with_vehicles_that_need_tokens(endpoint, tmp_path):
    cars, file = [unregistered(endpoint, b"S%d" % n) for n in range(3)], tmp_path / "fleet.csv"
    pem, escaped = (spki(car.public_key).decode() for car in cars[:2])
    cells = [pem, escaped.replace("\n", "\\n"), f'="{point(cars[2].public_key).hex()}"', ""]

    def save(cells):
        with file.open("w", newline="") as out:
            rows = [(f"S{n}", cell, "van") for n, cell in enumerate(cells)]
            csv.writer(out).writerows([("VIN", "Canonical Key", "description"), *rows])

    for bad, cause in (("02ab", "line 2: the canonical key"), ("2.04E+64", "into the number")):
        save([bad])
        with pytest.raises(CommandError, match=cause):
            secmace("import_vehicles", file)
    save(cells)
    said = secmace("import_vehicles", file)
    assert (said["new"], [*said["tokens"]]) == (4, ["S3"])
    assert set(Vehicle.objects.values_list("description", flat=True)) == {"van"}
    replaced = fleet.replace_tokens(endpoint.world.authority(EA), "test", endpoint.world.now, 60)
    assert [name for name, _ in replaced] == ["S3"]
    assert [endpoint.enrol(car) for car in cars] == [0, 0, 0]
    assert secmace("import_vehicles", file)["existing"] == 4
    save(cells[1::-1])
    with pytest.raises(CommandError, match="S0 a canonical key that it is not registered with"):
        secmace("import_vehicles", file)


def test_the_console_registers_imports_and_allows_enrolling_again(endpoint):
    operator = logged_in(endpoint.world.operator("olga", "ltca-operator", at=EA))
    car, van = unregistered(endpoint, b"CAR"), unregistered(endpoint, b"VAN")
    form = {"identifier": "car", "days": 1}
    assert "not a public key" in text_of(
        operator.post(f"{PAGES}register/", form | {"canonical_key": "x"})
    )
    upload = SimpleUploadedFile("key.der", spki(car.public_key, Encoding.DER))
    page = operator.post(f"{PAGES}register/", form | {"key_file": upload}).url
    assert f"May enrol once: {point(car.public_key).hex()}" in text_of(operator.get(page))
    assert endpoint.enrol(car) == 0
    credential, car.credential = car.credential, None
    download = operator.get(f"{page}ltcs/{Vehicle.objects.get().ltcs.get().pk}/")
    assert (download.content, endpoint.enrol(car)) == (credential.encoded, 13)
    operator.post(f"{page}canonical-key/")
    assert endpoint.enrol(car) == 0

    content = io.BytesIO(f"VIN,canonical_key\nVAN,{point(van.public_key).hex()}\n".encode())
    lines = operator.post(f"/{EA}/import/run/", {"file": content, "days": 1}).getvalue()
    last = {"imported": "Imported 1 vehicle.", "tokens": "", "stations": 1}
    assert json.loads(lines.splitlines()[-1]) == last and endpoint.enrol(van) == 0
