from tests.revocation.probes import secmace


def roll(world, name, *arguments, days=1825):
    """Make, certify and install the next key. Returns when it takes over."""
    request = world.folder / f"{name}.csr"
    secmace("roll_key", name, "--out", request, *arguments)
    certified = secmace("certify", request, "--root", world.root.folder, "--days", days)
    secmace("install", certified["certificate"])
    return world.authority(name).entry.claims.keys[-1].active_from


def advance_to(world, time):
    world.wait(time - world.now)
    world.run_tasks("refresh_directory", "publish_crls")


def key_ids(world, name):
    return [certificate.key_id for certificate in world.authority(name).entry.certificates]


def generations(world, pseudonyms):
    verified = map(world.directory.verify_pseudonym, pseudonyms)
    return {one.issuer.certificate.subject.generation for one in verified}
