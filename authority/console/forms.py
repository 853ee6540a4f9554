"""The page that asks before it acts, and the fields that several pages share."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.utils.http import content_disposition_header

from authority.console.shown import Estimate, unchanged
from authority.console.site import render
from vpki.errors import SecmaceError
from vpki.limits import MAX_BODY_BYTES

Fields = dict[str, Any]


class ReasonForm(forms.Form):
    reason = forms.CharField(
        max_length=2000,
        widget=forms.Textarea({"rows": 3}),
        help_text="It stays in the audit log for good.",
    )


class PastedOrUploadedForm(forms.Form):
    """Leaves whichever of the two was given in `cleaned_data["data"]`."""

    text = forms.CharField(
        label="Paste it", required=False, widget=forms.Textarea({"rows": 4, "class": "mono"})
    )
    file = forms.FileField(label="Or upload it", required=False)

    def clean(self) -> Fields:
        text, file = self.cleaned_data.get("text"), self.cleaned_data.get("file")
        if bool(text) == bool(file) and not self.has_error("file"):
            raise forms.ValidationError("Either paste the text or choose a file.")
        # One byte over the limit, so that the reader refuses it and names the limit.
        data = file.read(MAX_BODY_BYTES + 1) if file else (text or "").encode()
        return {**self.cleaned_data, "data": data}


class SignerForm(forms.Form):
    signer = forms.FileField(
        label="Its pseudonym",
        required=False,
        help_text="Only for a message that names its signer by digest.",
    )

    def clean_signer(self) -> bytes | None:
        file = self.cleaned_data["signer"]
        return file.read(MAX_BODY_BYTES + 1) if file else None


def submitted(request: HttpRequest) -> tuple[Any, Any]:
    """A form's first two arguments. The POST of a list's Go button only opens the form."""
    if request.method == "POST" and "index" not in request.POST:
        return request.POST, request.FILES
    return None, None


def attempt(
    form: forms.BaseForm, act: Callable[[Fields], HttpResponse], facts: Iterable[object] = ()
) -> HttpResponse | None:
    """Act on a valid form, unless `facts` or its fields' initial values changed since it was drawn.

    What a service refuses becomes the form's error.
    """
    if unchanged(form, facts) and form.is_valid():
        try:
            return act(form.cleaned_data)
        except SecmaceError as error:
            form.add_error(None, sentence(error))
    return None


def ask(
    request: HttpRequest,
    title: str,
    button: str,
    act: Callable[[Fields], HttpResponse],
    *,
    back: str,
    form: forms.BaseForm | None = None,
    lead: str = "",
    subjects: Sequence[object] = (),
    effects: Sequence[str] = (),
    facts: Iterable[object] = (),
    obstacle: str = "",
    hidden: Iterable[tuple[str, object]] = (),
    danger: bool = False,
    **context: Any,
) -> HttpResponse:
    """Say what will happen, and do it on a POST if the page would still say the same.

    `facts` are what else the operator's decision rests on. `obstacle` is why it cannot be done.
    """
    form = forms.Form(*submitted(request)) if form is None else form
    if obstacle:
        return render(request, "ask", title, form=form, back=back, obstacle=obstacle)
    context |= {"button": button, "back": back, "effects": effects, "danger": danger}
    context |= {"form": form, "hidden": hidden, "lead": lead, "subjects": subjects}
    paragraphs = () if isinstance(lead, Estimate) else lead.splitlines()
    said = (title, *paragraphs, *subjects, *effects, *facts)
    return attempt(form, act, said) or render(request, "ask", title, **context)


def done(request: HttpRequest, message: str, destination: str) -> HttpResponse:
    messages.success(request, message)
    return HttpResponseRedirect(destination)


def download(content: bytes, name: str, media_type: str) -> HttpResponse:
    disposition = content_disposition_header(as_attachment=True, filename=name)
    return HttpResponse(content, media_type, headers={"Content-Disposition": disposition})


def sentence(error: SecmaceError | str) -> str:
    text = str(error).removesuffix(".")
    first = text.partition(" ")[0]
    # A name, such as ltca-north, keeps its case.
    return f"{text[0].upper() + text[1:] if first.isalpha() else text}."
