"""oidc-provider-mock on loopback, behind a layer with which a test makes it misbehave."""

import json
import secrets
import threading
from base64 import urlsafe_b64encode
from contextlib import contextmanager
from hashlib import sha256
from operator import attrgetter
from types import SimpleNamespace

import oidc_provider_mock
import requests
from authlib.oauth2 import OAuth2Request
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response


def fit_to_authlib(patch):
    """The mock uses names that Authlib 1.10 has changed. These lead from the new to the old."""
    for name in ("data", "redirect_uri"):
        patch.setattr(OAuth2Request, name, property(attrgetter(f"payload.{name}")), raising=False)
    for name, method in {
        "get_client_claims": lambda self, _: {"iss": self.get_jwt_config(None)["iss"]},
        "resolve_client_private_key": lambda self, _: self.get_jwt_config(None)["key"],
        "get_client_algorithm": lambda self, _: self.get_jwt_config(None)["alg"],
    }.items():
        patch.setattr(oidc_provider_mock._app.OpenIDCode, name, method)


class MockProvider:
    def __init__(self):
        self._app = oidc_provider_mock.app(require_client_registration=True, require_nonce=True)
        self._app.wsgi_app = self._app.wsgi_app.app  # without the debugger
        self.http = requests.Session()
        self.http.trust_env = False
        self.reset()

    def reset(self):
        self.fault = None  # a WSGI application that answers instead
        self.broken = {}  # the same, for one path
        self.rewrite = {}  # by path: a function of its JSON answer
        self.rotates, self._successors = False, {}
        self.seen = []

    def __call__(self, environ, start):
        if fault := self.fault or self.broken.get(environ["PATH_INFO"]):
            return fault(environ, start)
        request = Request(environ)
        body, form = request.get_data(as_text=True), request.form
        self.seen.append(SimpleNamespace(path=request.path, form=form, query=request.args))
        given = form.get("refresh_token")
        if self.rotates and given:  # the mock's own tokens work for ever; these work once
            body = body.replace(given, original := self._successors.pop(given, "spent"))
        answer = self._app.test_client().open(
            request.full_path,
            request.host_url,
            method=request.method,
            headers=[each for each in request.headers if each[0] != "Content-Length"],
            data=body,
        )
        if answer.is_json and answer.status_code == 200:
            content = answer.json
            if self.rotates and "access_token" in content:
                new = secrets.token_hex()
                self._successors[new] = original if given else content["refresh_token"]
                content["refresh_token"] = new
            answer.data = json.dumps(self.rewrite.get(request.path, dict)(content))
        return Response(answer.data, answer.status, answer.headers)(environ, start)

    @contextmanager
    def serving(self, tls=None):
        server = make_server("127.0.0.1", 0, self, threaded=True, ssl_context=tls)
        thread = threading.Thread(target=server.serve_forever, args=[0.02])
        thread.start()
        try:
            yield f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
            thread.join()

    def register(self, *consoles):
        addresses = [f"{console.rstrip('/')}/sign-on/done/" for console in consoles]
        client = self._app.test_client().post("/oauth2/clients", json={"redirect_uris": addresses})
        self.client_id, self.secret = client.json["client_id"], client.json["client_secret"]

    def person(self, subject, *member_of, **claims):
        claims = {"preferred_username": subject, "groups": member_of, **claims}
        assert self._app.test_client().put(f"/users/{subject}", json=claims).status_code == 204

    def remove(self, subject):
        assert self._app.test_client().post(f"/users/{subject}/revoke-tokens").status_code == 204

    def authorize(self, address, subject, **more):
        """Where it sends the browser back to."""
        form = {"sub": subject, **more}
        answer = self.http.post(address, form, allow_redirects=False, timeout=10)
        assert answer.is_redirect, (answer.status_code, answer.text)
        return answer.headers["Location"]

    def saw_pkce(self):
        challenge = next(x.query["code_challenge"] for x in self.seen if "state" in x.query)
        verifier = next(x.form["code_verifier"] for x in self.seen if "code" in x.form)
        digest = urlsafe_b64encode(sha256(verifier.encode()).digest())
        return challenge == digest.decode().rstrip("=")
