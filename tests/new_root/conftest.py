from tests.etsi.conftest import endpoint
from tests.keys.conftest import token
from tests.obu.conftest import empty_fleet, fleet

__all__ = ["empty_fleet", "endpoint", "fleet", "token"]
