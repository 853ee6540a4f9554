"""`secmace --help`: the commands, by who uses them."""

import shutil
import textwrap

from django.core.management import get_commands, load_command_class

# To place a new command, add its name here. Each group is in the order of use.
GROUPS = {
    "Trying it out": "demo",
    "The root's keeper, offline": "create_root certify cross_certify root_crl trust_list roll_root",
    "A node's administrator: setting up": (
        "apply create_domain create_authority install trust operator set_policy kind status_access "
        "set_url public_address etsi_proof etsi_permissions etsi_durations partner "
        "other_pki bound_tickets service_token"
    ),
    "A node's administrator: running": (
        "serve status sync puzzle guide scheduler publish_ldap proxy_certificate clock upgrade "
        "migrate archive distribute"
    ),
    "A node's administrator: keys and recovery": (
        "roll_key backup restore recover freeze hold reopen"
    ),
    "An LTCA's operators": "vehicle fleet import_vehicles reissue_tokens consent transparency",
    "An RA's operators, and auditors": "case report verify_evidence verify_audit",
    "Researchers and planners": "synthetic_trace plan replay bench",
}
_OWN_APPS = ("evaluation", "operations", "authority", "vehicles", "ltca", "pca", "ra")
_MORE = (
    "`secmace COMMAND --help` says more. With --json, a command prints one JSON object, even if "
    "it fails. Django's `check` works too."
)


def own_commands() -> dict[str, str]:
    """The app of each command that is not Django's or a library's."""
    return {name: app for name, app in sorted(get_commands().items()) if app in _OWN_APPS}


def overview() -> str:
    left, width = own_commands(), max(60, shutil.get_terminal_size((100, 24)).columns - 1)
    sections = ["usage: secmace COMMAND [OPTIONS]"]
    for title, names in {**GROUPS, "Other commands": " ".join(left)}.items():
        lines = [
            textwrap.fill(
                load_command_class(left.pop(name), name).help or "-",
                width,
                initial_indent=f"  {name:<18} ",
                subsequent_indent=" " * 21,
            )
            for name in names.split()
            if name in left
        ]
        if lines:
            sections.append("\n".join([title, *lines]))
    return "\n\n".join([*sections, textwrap.fill(_MORE, width)])
