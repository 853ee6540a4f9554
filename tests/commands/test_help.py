from secmace_site import command_groups
from secmace_site.command_groups import GROUPS, overview, own_commands


def test_every_command_is_in_exactly_one_group():
    placed = sorted(" ".join(GROUPS.values()).split())
    assert placed == sorted(own_commands()), "see GROUPS in secmace_site/command_groups.py"


def test_a_command_is_listed_under_those_who_use_it():
    sections = dict(section.partition("\n")[::2] for section in overview().split("\n\n"))
    assert "  certify " in sections["The root's keeper, offline"]
    assert "Other commands" not in sections


def test_a_command_without_a_group_is_still_listed(monkeypatch):
    monkeypatch.delitem(command_groups.GROUPS, "Trying it out")
    assert "Other commands\n  demo " in overview()


def test_help_takes_a_commands_name(secmace):
    outcome = secmace.run("help backup")
    assert (outcome.status, outcome.out.split()[:3]) == (0, ["usage:", "secmace", "backup"])
