import pytest
from django.db import connection

from evaluation.testbed import citus


class Citus(citus.Citus):
    """Skips the test where Citus is not installed, in CI too: Debian has no package of it."""

    def __enter__(self):
        if not citus.is_installed():
            pytest.skip(citus.MISSING)
        return super().__enter__()


def use_for_django(cluster):
    cluster.new_database("test_secmace")
    connection.settings_dict["PORT"] = cluster.port
    connection.settings_dict["TEST"]["NAME"] = "test_secmace"
