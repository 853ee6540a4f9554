"""Getting pseudonyms: at once, spread over a time, or as a stock that is kept up."""

from obu.supply.fetching import Supply
from obu.supply.ordering import FetchOptions, Ordering
from obu.supply.shortfalls import Postponed, Uncovered

__all__ = ["FetchOptions", "Ordering", "Postponed", "Supply", "Uncovered"]


Wish = FetchOptions  # its released name
