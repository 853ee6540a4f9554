"""A form carries what its page showed. If that has changed when it comes back, it asks again."""

from collections.abc import Iterable
from typing import Any

import msgspec
from django import forms
from django.forms import BoundField

FIELD = "shown"


class Estimate(str):
    """A line that changes as time passes, which is no reason to ask again."""


class _Shown(msgspec.Struct):
    lines: list[str]
    values: dict[str, list[str]]  # what each field held when the page was drawn


def unchanged(form: forms.BaseForm, lines: Iterable[object]) -> bool:
    """Leaves in `form` what templates/console/fields.html needs. Call it before validating."""
    filled = [field for field in form if not isinstance(field.field, forms.FileField)]
    stable = [str(line) for line in lines if line and not isinstance(line, Estimate)]
    stable += [f"{field.label}: {_readable(field)}" for field in filled]
    now = _Shown(list(dict.fromkeys(stable)), {f.html_name: _texts(f.initial) for f in filled})
    vars(form)[FIELD] = msgspec.json.encode(now).decode()
    if not (sent := form.data.get(FIELD)):  # it is being drawn, or a script has sent it
        return True
    try:
        then = msgspec.json.decode(sent, type=_Shown)
    except msgspec.MsgspecError:
        then = _Shown([], {})
    if set(then.lines) == set(now.lines):
        return True
    vars(form)["difference"] = {
        "then": [line for line in then.lines if line not in now.lines],
        "now": [line for line in now.lines if line not in then.lines],
    }
    _take_over_changes(form, filled, then, now)
    return False


def _take_over_changes(
    form: forms.BaseForm, fields: list[BoundField], then: _Shown, now: _Shown
) -> None:
    """Or confirming would undo a colleague's change, in a field that this operator left alone."""
    data: Any = form.data
    form.data = data = data.copy()
    for field in fields:
        name = field.html_name
        old, new, entered = then.values.get(name, []), now.values[name], _texts(field.data)
        if entered == old:
            data.setlist(name, new)
        elif isinstance(field.field, forms.MultipleChoiceField):
            data.setlist(name, sorted({*entered, *set(new) - set(old)} - (set(old) - set(new))))


def _texts(value: object) -> list[str]:
    values = value if isinstance(value, list | tuple) else [value]
    given = (each for each in values if each is not None and each is not False and each != "")
    return sorted(str(each).replace("\r\n", "\n") for each in given)


def _readable(field: BoundField) -> str:
    labels = {"True": "yes"}
    if (values := _texts(field.initial)) and isinstance(field.field, forms.ChoiceField):
        choices: Any = field.field.choices
        labels = {str(value): str(label).partition(": ")[0] for value, label in choices}
    return ", ".join(labels.get(value, value) for value in values) or "none"
