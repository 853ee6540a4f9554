"""The parameters of the public API, and the names of the Celery tasks."""

import inspect
from pkgutil import resolve_name

import obu

PUBLIC = [
    *(f"obu:{name}" for name in obu.__all__),
    "vpki.transport:Transport",
    "vpki.transport:HttpsTransport",
    "vpki.its.verification:verify_message",
    "evaluation.traces:write_synthetic_trace",
]


def main():
    from secmace_site.celery import SCHEDULE

    members = {}
    for path in PUBLIC:
        members[path] = parameters(thing := resolve_name(path))
        for name in vars(thing) if inspect.isclass(thing) else ():
            if name == "__init__" or not name.startswith("_"):
                members[f"{path}.{name}"] = parameters(getattr(thing, name))
    del members["obu:Obu.__init__"]  # callers use `create` and `open`
    return {"members": members, "tasks": list(SCHEDULE)}


def parameters(thing):
    if not (inspect.isfunction(thing) or inspect.ismethod(thing)):
        return None
    found = inspect.signature(thing).parameters.values()
    return [(p.name, p.kind.name, p.default is p.empty) for p in found]
