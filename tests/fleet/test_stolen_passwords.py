from authority.models import OperatorRole
from authority.operators.service_tokens import create_token, revoke_token
from tests.console.scene import text_of
from tests.revocation.probes import secmace


def test_whoever_replaces_a_password_is_told_which_tokens_outlive_it(scene, capsys):
    world, role = scene.world, OperatorRole.LTCA_OPERATOR
    ann, north = world.operator("ann", role, at="ltca-north"), world.host("ltca-north")
    page = f"/operators/{ann.pk}/password/"
    assert "token" not in text_of(scene.root.get(page))

    for name, maker in (("old", "ann"), ("factory", "ann"), ("other", "shell:bob")):
        token, _ = create_token(north, name, role, None, None, maker, world.now)
        if name == "old":
            revoke_token(token, "ann", world.now)
    told = "The service tokens that ann made go on working: factory. Revoke"
    assert told in text_of(scene.root.get(page))
    assert secmace("operator", "password", "ann")["password"]
    assert told in capsys.readouterr().err
