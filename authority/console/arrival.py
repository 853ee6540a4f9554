"""The first thing that a console request meets: how it arrived decides how it is treated."""

from collections.abc import Callable
from http.cookies import SimpleCookie
from ipaddress import ip_address

from django.conf import settings
from django.core.exceptions import DisallowedHost
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.http.request import split_domain_port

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
            return _refuse(400, "This address is not among SECMACE_CONSOLE_ORIGINS.")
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
