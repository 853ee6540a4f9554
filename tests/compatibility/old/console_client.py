"""Enough of a browser to log in to the console of any release."""

import re
import time
from base64 import b32decode
from http.client import HTTPConnection
from http.cookies import SimpleCookie
from urllib.parse import urlencode, urlsplit

from django_otp.oath import TOTP


def code(secret, steps_ahead=0):
    totp = TOTP(b32decode(secret))
    totp.time = time.time() + 30 * steps_ahead
    return f"{totp.token():06}"


class Console:
    def __init__(self, url):
        self._address, self._cookies = urlsplit(url).netloc, SimpleCookie()

    def open(self, path, form=None):
        """The page, after any redirects."""
        headers = {"Cookie": "; ".join(f"{n}={c.value}" for n, c in self._cookies.items())}
        if form:
            headers["Content-Type"] = "application/x-www-form-urlencoded"
            headers["Origin"] = f"http://{self._address}"
        connection = HTTPConnection(self._address, timeout=120)
        connection.request("POST" if form else "GET", path, form and urlencode(form), headers)
        response = connection.getresponse()
        page = response.read().decode()
        connection.close()
        for cookie in response.headers.get_all("Set-Cookie", []):
            self._cookies.load(cookie)
        return self.open(response.headers["Location"]) if response.status == 302 else page

    def submit(self, path, **fields):
        token = re.search(r'name="csrfmiddlewaretoken" value="(\w+)"', self.open(path))[1]
        return self.open(path, {**fields, "csrfmiddlewaretoken": token})

    def set_up_authenticator(self, username, password):
        """Returns its secret."""
        page = self.submit("/login/", username=username, password=password)
        secret = re.search(r'id="totp-key"[^>]*>(\w+)', page)[1]
        assert "Dashboard" in self.submit("/enrol/", code=code(secret))
        return secret
