"""The first thing that a console request meets: how it arrived decides how it is treated."""

import re
from collections.abc import Callable
from http.cookies import SimpleCookie
from ipaddress import ip_address
from urllib.parse import SplitResult, urlsplit

from django.conf import settings
from django.core.exceptions import DisallowedHost
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.http.request import split_domain_port

from authority.admission.proxies import came_by_proxy

Handler = Callable[[HttpRequest], HttpResponseBase]


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def by_arrival(console: Handler) -> Handler:
    def admit(request: HttpRequest) -> HttpResponseBase:
        try:
            name, port = split_domain_port(request.get_host())
        except DisallowedHost:
            advice = "A proxy must pass on the Host header that it was sent."
            return _refuse(400, f"This address is not among SECMACE_CONSOLE_ORIGINS. {advice}")
        if origin := _proxys_origin(request):
            # So that every link and redirect leads back to the proxy.
            request.META["HTTP_HOST"] = origin.netloc
            name, port = split_domain_port(origin.netloc)
        if settings.SECMACE_DEMO and not _is_direct(request, name):
            return _refuse(
                403, "The demo's console answers on loopback only, and through no proxy."
            )
        if not is_loopback(name):
            return console(request)
        if not settings.SECMACE_DEMO:
            _count_as_https(request)
        # Browsers share cookies between ports, so tunnels to two nodes would log each other out.
        suffix = f"-{port}"
        request.COOKIES = {
            key.removesuffix(suffix): value
            for key, value in request.COOKIES.items()
            if key.endswith(suffix)
        }
        response = console(request)
        cookies, response.cookies = response.cookies, SimpleCookie()
        for key, cookie in cookies.items():
            cookie.set(key + suffix, cookie.value, cookie.coded_value)
            response.cookies[key + suffix] = cookie
        # It would bind everything else that the operator runs on localhost.
        del response["Strict-Transport-Security"]
        return response

    return admit


def _proxys_origin(request: HttpRequest) -> SplitResult | None:
    """The one by which the request came. Proxies drop the port, or send the listener's address."""
    if not came_by_proxy(request):
        return None
    origins = [urlsplit(origin) for origin in settings.CSRF_TRUSTED_ORIGINS]
    forwarded = re.search(r'(?i)\bhost="?([^";,]+)', request.headers.get("Forwarded", ""))
    hosts = request.headers.get("X-Forwarded-Host", ""), forwarded[1] if forwarded else ""
    stated_port = request.headers.get("X-Forwarded-Port", "").strip()
    for host in (*hosts, request.get_host()):
        name, port = split_domain_port(host.partition(",")[0].strip())
        if named := [each for each in origins if each.hostname == name.strip("[]")]:
            port = port or stated_port or "443"
            return next((each for each in named if str(each.port or 443) == port), named[0])
    return next((each for each in origins if str(each.port or 443) == stated_port), origins[0])


def _is_direct(request: HttpRequest, name: str) -> bool:
    # The server puts the address that it is bound to in SERVER_NAME.
    ends = (name, request.META.get("SERVER_NAME", ""), request.META.get("REMOTE_ADDR", ""))
    forwarded = "X-Forwarded-For" in request.headers or "Forwarded" in request.headers
    return all(map(is_loopback, ends)) and not forwarded


def _count_as_https(request: HttpRequest) -> None:
    """As browsers do: loopback, such as an SSH tunnel's end, is a secure context without TLS."""
    request.META["wsgi.url_scheme"] = "https"
    for header in ("HTTP_ORIGIN", "HTTP_REFERER"):
        value = request.META.get(header, "")
        if f"{value}/".startswith(f"http://{request.get_host()}/"):
            request.META[header] = "https" + value.removeprefix("http")


def _refuse(status: int, text: str) -> HttpResponse:
    return HttpResponse(f"{text}\n", "text/plain; charset=utf-8", status)
