from django.template import Library

from authority.console import wording
from vpki.period import show_duration

register = Library()
register.filter(wording.moment)
register.filter(wording.amount)
register.filter("duration", show_duration)
register.filter(wording.exact_duration)
register.filter("until", lambda end, now: show_duration(end - now))


@register.filter
def split_words(slug: str) -> str:
    return slug.replace("-", " ")
