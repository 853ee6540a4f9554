from django.template import Library

from authority.console import wording

register = Library()
register.filter(wording.moment)
register.filter(wording.amount)
register.filter(wording.duration)
register.filter(wording.exact_duration)
