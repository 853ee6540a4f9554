"""What PostgreSQL must end by itself, because a replica that is frozen or gone cannot.

None of these cancels a commit that waits for its standby, as `statement_timeout` would.
"""

import re

from django.conf import settings

_LEAST_IDLE_SECONDS = 10  # a transaction may have to stretch a passphrase, or wait for a token
# The others, such as VACUUM, may refuse to share a message with another statement.
SHARES_A_MESSAGE = re.compile(r"\W*(SELECT|INSERT|UPDATE|DELETE|WITH)\b", re.IGNORECASE)


def statements(server_version: int, *, local: bool) -> str:
    """`local` ones last for one transaction."""
    seconds = settings.SECMACE_DATABASE_TIMEOUT
    idle = max(seconds, _LEAST_IDLE_SECONDS)
    limits = {
        "idle_in_transaction_session_timeout": idle,
        "lock_timeout": seconds,
        "tcp_user_timeout": idle,  # also for a client that has stopped reading its rows
    }
    if not local:  # a pool looks after its own clients
        limits |= {"tcp_keepalives_idle": 10, "tcp_keepalives_interval": 5}
    if server_version >= 14_00_00:  # a statement ends once its client has given up
        limits["client_connection_check_interval"] = 1
    verb = "SET LOCAL" if local else "SET"
    return "".join(f"{verb} {name} = '{value}s'; " for name, value in limits.items())
