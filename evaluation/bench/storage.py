"""The bytes that a record takes, indexes included: as it is issued, and then in the archive."""

from evaluation.bench import rig
from evaluation.bench.measure import Result
from evaluation.bench.probe import probe
from vpki.errors import SecmaceError

BYTES_A_PSEUDONYM, BYTES_A_TICKET = 140, 600
_TICKETS_A_VEHICLE = 10


def run(quick: bool = False) -> Result:
    with rig.databases() as databases:
        engine, postgres = databases.popitem()
        with (
            rig.deployment(postgres=postgres) as deployment,
            probe(deployment.node_of("pca"), "records.Records") as records,
        ):
            tickets, pseudonyms = records("issue", 2 if quick else 300, _TICKETS_A_VEHICLE)
            live = records("size", False)
            records("archive")
            archived = records("size", True)
            if lost := pseudonyms - records("read_back"):
                raise SecmaceError(f"the archive does not give back {lost:,} pseudonyms' records")
    each = archived["pca"] / pseudonyms, archived["ltca"] / tickets
    return {
        "ratio": max(each[0] / BYTES_A_PSEUDONYM, each[1] / BYTES_A_TICKET),
        "bytes_a_pseudonym": each[0],
        "bytes_a_ticket": each[1],
        "live_bytes_a_pseudonym": live["pca"] / pseudonyms,
        "live_bytes_a_ticket": live["ltca"] / tickets,
        "pseudonyms": pseudonyms,
        "tickets": tickets,
        "database": engine,
    }
