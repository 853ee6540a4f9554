import shutil

from obu import Obu
from tests.keys.rolling import advance_to, roll
from tests.revocation.probes import secmace
from vpki.directory.root import Root
from vpki.period import DAY


def pem(root):
    return (root.folder / "root.pem").read_bytes()


def roll_root(world, *arguments):
    made = secmace("roll_root", "--root", world.root.folder, *arguments)
    secmace("install", made["link"])
    return made


def move(world, *names):
    """Bring these authorities under the newest root, and wait until their new keys are in use."""
    advance_to(world, max(roll(world, name) for name in names) + DAY)


def fork(root):
    """A copy of the root's folder, as from a backup."""
    return Root(shutil.copytree(root.folder, root.folder.with_name("fork")))


def unit_from(fleet, root, domain="north"):
    unit = Obu.create(None, root, fleet.world.url(f"ltca-{domain}"), **fleet._wiring())
    unit.enrol(fleet.world.register(domain)[1])
    return unit
