"""Another maker's PKI and its servers. Its lists are written here, by ETSI's ASN.1."""

import hashlib
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

from tests.its.foreign import CAM, TAI_NOW, Holder, grant
from tests.its.pki import NOW

P256, BRAINPOOL_384 = "ecdsaNistP256", "ecdsaBrainpoolP384r1"
WEEK = 7 * 86_400


def tai(time):
    return int(time) - NOW + TAI_NOW


def octets(data):
    size = len(data)
    length = size.to_bytes((size.bit_length() + 7) // 8 or 1)
    return (length if size < 128 else bytes([0x80 + len(length)]) + length) + data


def items(values):
    return bytes([1, len(values)]) + b"".join(values)


def ssp(psid, bits):
    return {"psid": psid, "ssp": ("bitmapSsp", bytes.fromhex(bits))}


def add_root(root):
    return b"\x80\x80\0" + root.encoded


def add_aa(aa, url="http://aa.example/at"):
    return b"\x80\x82" + aa.encoded + octets(url.encode())


def add_centre(url, *roots):
    return b"\x80\x83" + octets(url.encode()) + items([root.id for root in roots])


def add_manager(manager, url):
    return b"\x80\x84\0" + manager.encoded + octets(url.encode())


def delete(holder):
    return b"\x81\x80" + holder.id


class Maker:
    """A manager, one root, and that root's AA."""

    def __init__(self, now, curve=BRAINPOOL_384, url="http://dc.example/", **root):
        self.now, self.curve, self.url = now, curve, url
        self.manager = self.new_manager("Manager")
        self.root = self.new_root("Alpha root", **root)
        self.aa = self.new_aa("Alpha AA")

    def holder(self, issuer, name, curve=P256, **fields):
        validity = {"start": tai(self.now - 86_400), "duration": ("years", 1)}
        named = {"id": ("name", name)} if name else {}
        return Holder(issuer, curve, **{"validityPeriod": validity, **named, **fields})

    def new_manager(self, name):
        return self.holder(None, name, self.curve, appPermissions=[ssp(624, "01c8")])

    def new_root(self, name, **fields):
        lists = [ssp(622, "01"), ssp(624, "0138")]
        own = {"appPermissions": lists, "certIssuePermissions": [grant(depth=2)]}
        return self.holder(None, name, self.curve, **own | fields)

    def new_aa(self, name, root=None, **fields):
        own = {"appPermissions": [ssp(623, "0132")], "certIssuePermissions": [grant({"psid": 36})]}
        return self.holder(root or self.root, name, **own | fields)

    def car(self, aa=None, curve=P256, **fields):
        return self.holder(aa or self.aa, None, curve, **{"appPermissions": [CAM], **fields})

    def signed(self, by, payload=b"hello", psid=36, age=0, **header):
        return by.message(payload, psid=psid, generationTime=tai(self.now - age) * 10**6, **header)

    def cam(self, **header):
        return self.signed(self.car(), **header)

    def list(self, by, tag, commands, sequence=0, *, full=True, age=0, lasts=WEEK):
        head = bytes([1, tag, 0, 1, 1]) + tai(self.now + lasts).to_bytes(4)
        return self.signed(by, head + bytes([0xFF * full, sequence]) + items(commands), 624, age)

    def managers_list(self, commands=None, *numbered, by=None, **options):
        by = by or self.manager
        usual = [add_manager(by, self.url), add_root(self.root), add_centre(self.url, self.root)]
        return self.list(by, 0x85, commands or usual, *numbered, **options)

    def roots_list(self, commands=None, *numbered, by=None, **options):
        return self.list(by or self.root, 0x86, commands or [add_aa(self.aa)], *numbered, **options)

    def crl(self, *revoked, age=0, lasts=WEEK):
        times = tai(self.now - age).to_bytes(4) + tai(self.now + lasts).to_bytes(4)
        content = b"\x01\x84\0\1\1" + times + items([each.id for each in revoked])
        return self.signed(self.root, content, 622, age)

    def link(self, old, new, *, countersigned=False):
        digest = hashlib.new(new.digest.name, new.encoded).digest()
        named = b"\x80" + digest if len(digest) == 32 else b"\x81" + octets(digest)
        tag = b"\x01\x8b" if "certIssuePermissions" in old.value["toBeSigned"] else b"\x01\x8a"
        link = self.signed(old, tag + octets(b"\0" + tai(self.now + WEEK).to_bytes(4) + named), 624)
        return self.signed(new, b"\x01\x8c" + octets(link), 624) if countersigned else link


@contextmanager
def mock_server():
    """On loopback. `answers[path]` is bytes, or a function of the body. `asked` has each path."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            answer = server.answers.get(self.path)
            answer = answer(body) if callable(answer) else answer
            self.send_response(404 if answer is None else 200)
            self.send_header("Content-Length", str(len(answer or b"")))
            self.end_headers()
            self.wfile.write(answer or b"")

        def do_POST(self):
            self.do_GET()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.answers, server.asked = {}, []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
