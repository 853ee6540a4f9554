"""A throwaway Citus cluster on loopback, where Citus is installed."""

from contextlib import ExitStack
from typing import Self

from evaluation.testbed.ports import LOOPBACK
from evaluation.testbed.postgres import Postgres, find_programs
from vpki.errors import SecmaceError

MISSING = "Citus is not installed"


def is_installed() -> bool:
    programs = find_programs()
    return bool(programs and [*programs.parent.glob("lib*/**/citus.so")])


class _Server(Postgres):
    settings = {
        "shared_preload_libraries": "citus,pg_stat_statements",
        "citus.enable_statistics_collection": "off",  # or it reports to its makers
        "citus.node_conninfo": "sslmode=disable",
        "citus.node_connection_timeout": "3s",
        "citus.local_hostname": LOOPBACK,
        "citus.recover_2pc_interval": "2s",
        "citus.background_task_queue_interval": "500ms",
        "max_prepared_transactions": "200",
        "max_locks_per_transaction": "1024",
        "max_worker_processes": "64",
        "wal_level": "logical",
        "jit": "off",
    }


class Citus(_Server):
    """The coordinator. Each of its databases is on every worker too."""

    def __init__(self, workers: int = 2) -> None:
        self.workers: list[Postgres] = []
        self._first_workers, self._databases, self._stack = workers, list[str](), ExitStack()

    def __enter__(self) -> Self:
        if not is_installed():
            raise SecmaceError(MISSING)
        super().__enter__()
        try:
            for _ in range(self._first_workers):
                self.add_worker()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack:
            super().__exit__()

    def new_database(self, name: str = "", workers: int | None = None) -> str:
        url = super().new_database(name)
        self._databases.append(name := url.rpartition("/")[2])
        self.query("CREATE EXTENSION citus", url)
        self.query(f"SELECT citus_set_coordinator_host('{LOOPBACK}', {self.port})", url)
        for worker in self.workers[:workers]:
            self._join(worker, name)
        return url

    def add_worker(self) -> Postgres:
        """It has no shards until the cluster is rebalanced."""
        self.workers.append(worker := self._stack.enter_context(_Server()))
        for name in self._databases:
            self._join(worker, name)
        return worker

    def rebalance(self, url: str) -> None:
        self.query("SELECT citus_rebalance_start(rebalance_strategy := 'by_shard_count')", url)
        self.query("SELECT citus_rebalance_wait()", url)

    def _join(self, worker: Postgres, name: str) -> None:
        worker.query("CREATE EXTENSION citus", worker.new_database(name))
        self.query(f"SELECT citus_add_node('{LOOPBACK}', {worker.port})", self.url_of(name))
