from vpki.errors import Refusal


def outcome(action, *arguments, **choices):
    """The code with which `action` is refused, or "ok"."""
    try:
        action(*arguments, **choices)
    except Refusal as refusal:
        return refusal.code
    return "ok"
