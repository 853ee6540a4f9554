from tests.obu.conftest import empty_fleet as empty_fleet
from tests.obu.conftest import fleet as fleet
