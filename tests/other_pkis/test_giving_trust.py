"""Trust in a partner, from the console and from the node's file."""

import pytest
from django.core.management import CommandError

from authority.federation import partners
from tests.console.scene import Scene, hidden_in, text_of
from tests.etsi.rig import AA, EA, etsi_url
from tests.revocation.probes import secmace


def test_the_page_says_what_is_lost_and_its_trust_takes_effect(endpoint, their_ea, their_aa):
    operator = Scene(endpoint.world).root
    for name, loss, partner in (
        (AA, "it names no vehicle and evicts none", their_ea),
        (EA, "No RA here can resolve", their_aa),
    ):
        page = operator.get(path := f"/{name}/other-pkis/partners/add/")
        assert loss in text_of(page)
        form = hidden_in(page) | {"url": their_ea.url}
        assert "certificate" in text_of(operator.post(path, form | {"text": "nonsense"}))
        assert not partners.listed(endpoint.world.authority(name))
        with partner.file.open("rb") as file:
            listing = operator.post(path, form | {"file": file}, follow=True)
        assert partner.holder.id.hex() in text_of(listing)
    assert endpoint.authorize(their_ea.station()).code == 0
    assert their_aa.ask(endpoint.station())[0] == 0


def test_the_nodes_file_gives_trust_once_and_removes_none(
    endpoint, their_ea, monkeypatch, settings
):
    monkeypatch.setenv("SECMACE_HOME", str(settings.SECMACE_HOME))

    def apply(partner):
        (file := endpoint.world.folder / "node.toml").write_text(
            f'[authority.{AA}]\nrole = "pca"\ndomain = "east"\nurl = "{endpoint.world.url(AA)}"\n'
            f'etsi_url = "{etsi_url(AA)}"\npartners = [{partner}]\n'
        )
        return secmace("apply", file)

    table = f'{{ certificate = "{their_ea.file.name}", url = "{their_ea.url}" }}'
    for mistake, words in (
        (table.replace("url", "address"), "address"),
        (table.replace(".oer", ".pem"), "No such file"),
        (f'{{ certificate = "{their_ea.file.name}" }}', "needs the URL"),
    ):
        with pytest.raises(CommandError, match=words):
            apply(mistake)
    [change] = apply(table)["changed"]
    assert "now trusts Alpha EA" in change and "evicts none" in change
    assert apply(table)["changed"] == []
    assert any("secmace partner withdraw" in line for line in apply("")["kept"])
    assert endpoint.authorize(their_ea.station()).code == 0
