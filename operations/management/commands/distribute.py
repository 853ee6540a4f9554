from argparse import ArgumentParser, Namespace

from authority.management.arguments import positive
from authority.management.base import NodeCommand
from authority.storage import deadlines, distributing


class Command(NodeCommand):
    help = "Spread the tickets, the pseudonyms and their archive over a Citus cluster's workers."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--shards",
            type=positive,
            help=f"also the most workers that can be used ({distributing.DEFAULT_SHARDS})",
        )

    def run(self, options: Namespace) -> None:
        with deadlines.within(deadlines.BULK_SECONDS):
            tables = list(distributing.distribute(options.shards))
        count, workers = distributing.shard_count(), distributing.workers()
        done = (
            f"Distributed {len(tables)} tables" if tables else "The tables are already distributed"
        )
        text = f"{done}, in {count} shards. The workers are {', '.join(workers)}."
        self.report(text, distributed=tables, shards=count, workers=workers)
