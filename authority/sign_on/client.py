"""OpenID Connect's code flow with PKCE. Authlib writes the requests and judges the ID token."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import msgspec
from authlib.oauth2.auth import ClientAuth
from authlib.oauth2.rfc6749.parameters import prepare_grant_uri, prepare_token_request
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from authlib.oidc.core import CodeIDToken
from django.conf import settings
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import KeySet
from joserfc.jws import JWSRegistry

from authority import clock
from authority.models import Provider
from authority.sign_on import https
from vpki.errors import BadAnswer, SecmaceError

T = TypeVar("T")
# Neither `none` nor a MAC, which whoever has the client's secret could make.
_ALGORITHMS = [f"{kind}{bits}" for kind in ("RS", "PS", "ES") for bits in (256, 384, 512)]
# RFC 7515, section 4: a header may have fields of the provider's own, or a chain of certificates.
_JWS = JWSRegistry(algorithms=_ALGORITHMS, strict_check_header=False)
_JWS.max_header_length = 64 * 1024


class GrantRefused(SecmaceError):
    """The provider is up, and does not honour the code or refresh token."""


class _Metadata(msgspec.Struct):
    issuer: str
    authorization_endpoint: str
    token_endpoint: str
    jwks_uri: str
    userinfo_endpoint: str = ""
    scopes_supported: list[str] = []
    token_endpoint_auth_methods_supported: tuple[str, ...] = ("client_secret_basic",)


class Tokens(msgspec.Struct):
    access_token: str
    id_token: str | None = None
    refresh_token: str | None = None


@dataclass(frozen=True)
class Person:
    subject: str
    name: str
    groups: frozenset[str]


class Client:
    """For one login, or one round of checks: it fetches the provider's keys once."""

    def __init__(self, provider: Provider) -> None:
        self.provider = provider

    @cached_property
    def metadata(self) -> _Metadata:
        issuer = self.provider.issuer
        url = f"{issuer.rstrip('/')}/.well-known/openid-configuration"
        found = _read(self._get(url), _Metadata, "description")
        if found.issuer != issuer:
            raise BadAnswer(f"the provider calls itself {found.issuer!r}, and not {issuer!r}")
        for address in (found.authorization_endpoint, found.token_endpoint, found.jwks_uri):
            https.check_address(address)
        return found

    def login_address(self, back: str, state: str, nonce: str, verifier: str) -> str:
        # Without it, a refresh token may end with the person's session at the provider.
        offline = [each for each in self.metadata.scopes_supported if each == "offline_access"]
        address: str = prepare_grant_uri(
            self.metadata.authorization_endpoint,
            self.provider.client_id,
            "code",
            redirect_uri=back,
            scope=list(dict.fromkeys(["openid", *(self.provider.scopes or ["profile", *offline])])),
            state=state,
            nonce=nonce,
            code_challenge=create_s256_code_challenge(verifier),
            code_challenge_method="S256",
        )
        return address

    def redeem(self, code: str, back: str, verifier: str) -> Tokens:
        return self._tokens(
            "authorization_code", code=code, redirect_uri=back, code_verifier=verifier
        )

    def refresh(self, refresh_token: str) -> Tokens:
        return self._tokens("refresh_token", refresh_token=refresh_token)

    def identify(self, tokens: Tokens, now: int, *, nonce: str = "", subject: str = "") -> Person:
        """Give the `nonce` of a login, or the `subject` whose token was refreshed."""
        sources = [self._verified(tokens, nonce, now)] if tokens.id_token else []
        if not sources and (not subject or not self.metadata.userinfo_endpoint):
            raise BadAnswer("the provider sent no ID token")
        subject = subject or sources[0]["sub"]
        if not isinstance(subject, str) or not subject.isprintable() or not 0 < len(subject) < 256:
            raise BadAnswer("the provider's subject is not 1 to 255 printable characters")
        if url := self.metadata.userinfo_endpoint:
            sources.append(self._get(url, {"Authorization": f"Bearer {tokens.access_token}"}))
        if any(each.get("sub") != subject for each in sources):
            raise BadAnswer("the provider answered about another subject")
        claims = {name: value for each in sources for name, value in each.items()}
        name = claims.get("preferred_username") or claims.get("name") or subject
        return Person(subject, str(name), _groups(claims, self.provider.groups_claim))

    def _verified(self, tokens: Tokens, nonce: str, now: int) -> dict[str, Any]:
        keys: Any = self._keys
        expected = {"client_id": self.provider.client_id, "access_token": tokens.access_token}
        try:
            token = jwt.decode(tokens.id_token or "", KeySet.import_key_set(keys), registry=_JWS)
            claims = CodeIDToken(
                token.claims,
                token.header,
                {"iss": {"essential": True, "value": self.provider.issuer}},
                {**expected, "nonce": nonce},
            )
            claims.validate(now=int(now), leeway=clock.tolerance())
        except (JoseError, ValueError, KeyError, TypeError) as error:
            raise BadAnswer(f"the provider's ID token is not valid: {error}") from error
        return dict(claims)

    @cached_property
    def _keys(self) -> dict[str, Any]:
        return self._get(self.metadata.jwks_uri)

    def _tokens(self, grant: str, **fields: Any) -> Tokens:
        url, methods = (
            self.metadata.token_endpoint,
            self.metadata.token_endpoint_auth_methods_supported,
        )
        method = "client_secret_basic" if "client_secret_basic" in methods else "client_secret_post"
        if not (secret := settings.SECMACE_SIGN_ON_SECRET):
            raise SecmaceError("SECMACE_SIGN_ON_SECRET is not set; after setting it, restart")
        login = ClientAuth(self.provider.client_id, secret, method)
        _, headers, form = login.prepare("POST", url, {}, prepare_token_request(grant, **fields))
        status, answer = https.ask(url, self.provider.ca, dict(headers), form)
        if status == 200:
            return _read(answer, Tokens, "answer")
        cause = ": ".join(str(answer[x]) for x in ("error", "error_description") if x in answer)
        # glewlwyd refuses a token with the status alone.
        refused = answer.get("error") == "invalid_grant" or (status == 400 and not answer)
        text = f"the provider refused with the status {status}"
        raise (GrantRefused if refused else BadAnswer)(text + f": {cause[:200]!r}" * bool(cause))

    def _get(self, url: str, headers: dict[str, str] | None = None) -> dict[str, Any]:
        status, answer = https.ask(url, self.provider.ca, headers)
        if status != 200:
            raise BadAnswer(f"{url} answered with the status {status}")
        return answer


def _read(answer: dict[str, Any], kind: type[T], what: str) -> T:
    try:
        return msgspec.convert(answer, kind)
    except msgspec.ValidationError as error:
        raise BadAnswer(f"the provider's {what} is not valid: {error}") from error


def _groups(claims: dict[str, Any], claim: str) -> frozenset[str]:
    """Providers leave the claim out for someone who is in no group."""
    found: object = claims
    for step in [claim] if claim in claims else claim.split("."):
        found = found.get(step) if isinstance(found, dict) else None
    groups = [found] if isinstance(found, str) else found or []
    if not isinstance(groups, list) or not all(isinstance(each, str) for each in groups):
        raise BadAnswer(f"the provider's claim {claim!r} is not a list of names")
    return frozenset(groups)
