from argparse import Namespace
from dataclasses import asdict

from authority.federation import ldap
from authority.management.base import NodeCommand


class Command(NodeCommand):
    help = "Publish this node's directory to the server in SECMACE_LDAP_URL now."

    def run(self, options: Namespace) -> None:
        done = ldap.publish(self.now)
        self.report(f"Published {done.authorities} authorities at {done.url}", **asdict(done))
