from tests.issuance.conftest import saved_worlds, world, world_under

__all__ = ["saved_worlds", "world", "world_under"]
