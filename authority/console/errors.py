"""Django's error pages, in the console's frame."""

from django.http import HttpRequest, HttpResponse

from authority.console.site import render


def _problem(request: HttpRequest, status: int, title: str, text: str) -> HttpResponse:
    if not hasattr(request, "user"):  # refused before the console's middleware had run
        return HttpResponse(f"{text}\n", "text/plain; charset=utf-8", status)
    return render(request, "problem", title, status=status, text=text).render()


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    text = "The request is too large, or is not one that the console's pages make."
    return _problem(request, 400, "Bad request", text)


def forbidden(request: HttpRequest, exception: Exception) -> HttpResponse:
    return _problem(request, 403, "Not permitted", f"{exception} A superuser grants roles.")


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    return _problem(request, 404, "Not found", "There is no such page on this node.")


def stale_form(request: HttpRequest, reason: str = "") -> HttpResponse:
    text = (
        "Nothing was changed. Reload the form and send it again. If this persists, open the "
        "console over HTTPS at an address in SECMACE_CONSOLE_ORIGINS, or on localhost."
    )
    return _problem(request, 403, "The form has expired", text)
