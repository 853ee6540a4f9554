"""A change of root, as those see it who have a role at only one authority."""

from tests.console.scene import text_of
from tests.keys.rolling import roll
from tests.new_root.rolling import roll_root


def test_it_is_not_done_while_somebody_elses_authority_is_behind(scene):
    roll_root(scene.world)
    roll(scene.world, "ltca-north")
    page = scene.north.get("/keys/root/")
    assert "Done for yours only" in text_of(page) and "pca-north" in text_of(page)
    assert "/make/" not in page.text


def test_each_authoritys_auditor_sees_who_installed_it(scene):
    roll_root(scene.world)
    auditor = scene.as_("auditor", at="ltca-north")
    assert "the new root of" in text_of(auditor.get("/audit/", {"action": "installed"}))
    assert "(node)" not in text_of(auditor.get("/audit/", {"action": "operator-created"}))
