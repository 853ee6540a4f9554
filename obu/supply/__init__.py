"""Getting pseudonyms: at once, spread over a time, or as a stock that is kept up."""

from obu.supply.fetching import Supply
from obu.supply.ordering import Ordering, Wish
from obu.supply.shortfalls import Postponed, Uncovered

__all__ = ["Ordering", "Postponed", "Supply", "Uncovered", "Wish"]
