from tests.commands.test_apply import NOTHING, apply
from tests.commands.test_setting_up import assert_fails

__all__ = ["apply"]
FILE = """
[domain.south]
preset = "offline"
[kind.police]
permissions = ["cam:emergency+right-of-way", "denm", "srem:police"]
[authority.ltca]
role = "ltca"
domain = "south"
url = "https://a.test:1"
trusts = ["pca"]
kinds = ["police", "roadside"]
[authority.pca]
role = "pca"
domain = "south"
url = "https://a.test:2"
trusts = ["ltca"]
format = "ieee1609dot2"
kinds = ["police", "roadside"]
takes = { ltca = { roadside = "" } }
"""


def states(secmace):
    (pca,) = secmace("kind list --at pca")["authorities"]
    return {kind["name"]: kind["state"] for kind in pca["kinds"]}, pca["takes"]


def test_the_nodes_file_defines_kinds_and_a_repeat_changes_nothing(apply, secmace):
    assert "Vehicles may stock 30 days" in apply(FILE)["changed"][0]
    secmace("certify ltca.csr pca.csr --root root")
    apply(FILE)
    assert apply(FILE) == NOTHING
    issued, takes = states(secmace)
    assert issued == dict.fromkeys(["ordinary", "police", "roadside"], "issued")
    assert [each["ours"] for each in takes] == ["police", None]

    later = FILE + 'permissions = ["cam", "denm", "cpm"]\n'
    assert "secmace roll_key pca" in apply(later)["changed"][0]
    assert states(secmace)[0]["ordinary"] == "waits for a key rollover"
    secmace("roll_key pca")
    secmace("certify pca-2.csr --root root")
    apply(later)
    assert states(secmace)[0]["ordinary"] == "waits for the next key to take over"


def test_a_root_that_is_told_to_allows_less_and_says_which_kind_needs_more(secmace):
    secmace("create_root narrow --only cam denm bsm")
    pca = "--role pca --domain north --url https://a.test:1 --format ieee1609dot2"
    secmace(f"create_authority pca {pca} --kind emergency")
    assert_fails(secmace, "certify pca.csr --root narrow", "140 (srem), which the kind emergency")
    secmace("certify pca.csr --root root")
    secmace("install pca.pem")
    assert states(secmace)[0] == {"ordinary": "issued", "emergency": "issued"}
