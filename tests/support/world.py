"""A whole deployment inside the test's process and transaction."""

from concurrent.futures import Executor, Future
from functools import cache, cached_property

import msgspec
from django.core import signals
from django.db import close_old_connections, connection

from authority import clock
from authority.admission import token_buckets
from authority.federation import authentication, check_ins, copies, peers
from authority.federation.peer_trust import trust_peer
from authority.issuance import domains
from authority.keys.founding import certification_request, create_authority
from authority.keys.installing import install
from authority.models import OperatorRole, PolicyChange, TrustedPeer
from authority.node import counters, current_node, listener_name
from authority.node.configuration import reconfigure
from authority.operators import accounts
from authority.revocation import evictions
from operations.backups import recovering
from ra import cases, spreading
from ra.models import Case
from secmace_site.celery import SCHEDULE, app
from tests.support.in_process import InProcessTransport
from tests.support.raw_vehicle import RawVehicle
from tests.support.saved_world import SavedWorld
from vehicles import registry
from vpki.directory.root import Root
from vpki.its.authorities import DEFAULT_PERMISSIONS
from vpki.policy import Policy
from vpki.profile import Profile
from vpki.x509.certificates import to_der
from vpki.x509.identity import Role

START = 1_900_000_200  # on the grid of 600 s
PASSWORD = "correct horse battery staple"
_saved = {}
_load_tasks = cache(lambda: app.loader.import_default_modules())  # which runs Django's checks


class _SameThread(Executor):
    """Another thread would have another connection, outside the test's transaction."""

    def __init__(self, *_):
        pass

    def submit(self, function, *arguments):
        future = Future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


class World:
    def __init__(self, settings, folder, monkeypatch, time_machine):
        self._time = time_machine
        self._time.move_to(START, tick=False)
        self.folder, self._settings = folder, settings
        monkeypatch.setattr(token_buckets, "_memory", token_buckets._Memory())
        settings.SECMACE_HOME = folder / "home"
        self.transport = InProcessTransport()
        for name in ("transport", "prompt_transport"):
            monkeypatch.setattr(peers, name, self.transport)
        for module in (peers, evictions, check_ins, copies, recovering, spreading):
            monkeypatch.setattr(module, "ThreadPoolExecutor", _SameThread)
        self._vehicles = 0

    def __enter__(self):
        signals.request_finished.disconnect(close_old_connections)
        return self

    def __exit__(self, *_):
        counters._pending.clear()
        authentication._crls.clear()
        signals.request_finished.connect(close_old_connections)

    @cached_property
    def root(self):
        return Root.create(self.folder / "root", "root", START)

    @property
    def root_der(self):
        return to_der(self.root.certificate)

    @property
    def now(self):
        return clock.now()

    def wait(self, seconds):
        """Time passes, with the node running."""
        self._time.shift(seconds)
        with connection.cursor() as cursor:  # some tests wait thousands of times
            cursor.execute(
                "UPDATE authority_clockmark SET mark = mark + %s, floor = floor + %s, seen = %s",
                [int(seconds), int(seconds), self.now],
            )

    def jump(self, seconds):
        """The clock is set, and no time passes."""
        self._time.shift(seconds)

    @property
    def directory(self):
        return current_node().directory

    def authority(self, name):
        return current_node().authority(name)

    def url(self, name):
        return f"https://{name}.test"

    def populate(self, north=None, south=None):
        """Made once for each pair of policies, and then copied."""
        recipe = (north, south, self.now, self._settings.SECMACE_KEY_PASSPHRASE)
        if recipe in _saved:
            _saved[recipe].copy_to(self)
        else:
            self._populate(north, south)
            _saved[recipe] = SavedWorld(self)
        return self

    def _populate(self, north, south):
        self.add_domain("north", north)
        self.add_domain("south", south, format="ieee1609dot2")
        self.add_authority("ra", Role.RA, "north")
        others = ("ltca-north", "ltca-south", "pca-north", "pca-south")
        pairs = [others[:2], others[2:], *(("ra", name) for name in others)]
        hosts = {host.name: host for host in current_node().authorities()}
        with reconfigure(self.now):  # all in one change, for speed
            TrustedPeer.objects.bulk_create(
                TrustedPeer(authority=hosts[one].record, peer=hosts[other].id)
                for pair in pairs
                for one, other in (pair, pair[::-1])
            )

    def add_domain(self, name, policy=None, format="x509"):
        """With ltca-NAME and pca-NAME, which trust each other."""
        domains.create_domain(name, policy or Policy(), "test", self.now)
        self.add_authority(f"ltca-{name}", Role.LTCA, name)
        self.add_authority(f"pca-{name}", Role.PCA, name, format)
        self.trust_each_other(f"ltca-{name}", f"pca-{name}")

    def add_authority(self, name, role, domain, format="x509", days=5 * 365):
        profile = Profile(format, () if format == "x509" else DEFAULT_PERMISSIONS)
        key = create_authority(
            name, role, domain, self.url(name), "test", self.now, profile=profile
        )
        install(self.root.certify(certification_request(key), self.now, days)[1], "test", self.now)
        self.transport.listeners[self.url(name)] = listener_name(role, name)

    def trust_each_other(self, first, second):
        for one, other in ((first, second), (second, first)):
            trust_peer(self.authority(one), self.authority(other).entry, "test", self.now)

    def register(self, domain="north", vehicle_id=None):
        """Returns the vehicle's record and its enrolment token."""
        self._vehicles += 1
        host, vehicle_id = (
            self.authority(f"ltca-{domain}"),
            vehicle_id or f"VIN{self._vehicles:014}",
        )
        vehicle = registry.register(host, vehicle_id, "", "test", self.now)
        return vehicle, registry.issue_token(host, vehicle, "test", self.now)

    def vehicle(self, domain="north", vehicle_id=None):
        """An enrolled vehicle that builds its own requests. `record` is its row in the registry."""
        record, token = self.register(domain, vehicle_id)
        vehicle = RawVehicle(self.transport, lambda: self.directory, f"ltca-{domain}")
        vehicle.record = record
        return vehicle.enrol(token)

    def operator(self, username, *roles, at="ra", superuser=False):
        user = accounts.create_operator(username, PASSWORD, "test", self.now, superuser=superuser)
        for role in roles:
            accounts.grant(user, OperatorRole(role), self.authority(at), "test", self.now)
        return user

    def force_policy(self, policy):
        """In every domain at once, as LTCAs would that do not wait for their tickets to end."""
        with reconfigure(self.now):
            PolicyChange.objects.update(policy=msgspec.to_builtins(policy))

    def run_case(self, data, action="evict"):
        """File a case, approve it as another operator, and give it one attempt."""
        number, ra = Case.objects.count(), self.authority("ra")
        analyst = self.operator(f"analyst{number}", "ra-analyst")
        case = cases.file_case(ra, analyst, data, Case.Action(action), "false alarms", self.now)
        cases.approve(ra, self.operator(f"approver{number}", "ra-approver"), case, self.now)
        self.run_tasks("run_cases")
        case.refresh_from_db()
        return case

    def run_tasks(self, *names):
        """The scheduled tasks with these names, of every app that has one. By default, all."""
        _load_tasks()
        tasks = [task for task in SCHEDULE if not names or task.rpartition(".")[2] in names]
        assert tasks
        for task in tasks:
            app.tasks[task].run()
