import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from mps.saml.groups import entity_hash
from mps.saml.times import parse_instant
from tests.publish.federation import IDP, SP, services
from tests.support.keys import make_key
from tests.support.metadata import DAY, verified


def path_of(fed, entity_id):
    return fed.output / f"entities/{entity_hash(entity_id)}.xml"


def test_an_hour_later_nine_in_ten_files_are_the_same_files(fed):
    def identities():
        return {(path.stat().st_ino, path.stat().st_mtime_ns) for path in (fed.output / "entities").iterdir()}

    fed.register(*services(100))
    assert fed.publish(now=1.9e9).entity_files == {"signed": 100, "reused": 0}
    before = identities()
    counts = fed.publish(now=1.9e9 + 3600).entity_files
    assert 90 <= counts["reused"] == len(before & identities()) < 100


@pytest.mark.parametrize(("setting", "least_early", "most_early"), [("rounded", 1, DAY - 1), ("exact", 0, 0)])
def test_validity_is_rounded_down_by_less_than_a_step_or_exact(fed, setting, least_early, most_early):
    fed.settings["entity_files"] = setting
    fed.publish(now=1.9e9)
    answer = verified(path_of(fed, SP).read_bytes(), fed.key)
    early = parse_instant(fed.root().get("validUntil")) - parse_instant(answer.get("validUntil"))
    assert least_early <= early <= most_early
    assert (answer.get("ID"), answer.get("cacheDuration")) == (fed.entities()[SP].get("ID"), "PT6H")


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-9],
        lambda data: data.replace(b"Journal", b"Journey"),
        lambda data: data.replace(b"<ds:SignatureValue>", b"<ds:SignatureValue>AAAA"),
        lambda data: data.replace(b"<ds:SignatureValue>", b"<ds:SignatureValue>A"),
    ],
)
def test_a_damaged_file_is_not_reused(fed, damage):
    fed.publish(now=1.9e9)
    good = path_of(fed, SP).read_bytes()
    path_of(fed, SP).write_bytes(damage(good))
    assert fed.publish(now=1.9e9).entity_files == {"signed": 1, "reused": 1}
    assert path_of(fed, SP).read_bytes() == good


def test_nothing_signed_by_an_old_key_is_kept(fed):
    fed.publish()
    fed.key = make_key(fed.folder, "next", curve=ec.SECP256R1())
    fed.signing = {"key": str(fed.key.key_file), "certificate": str(fed.key.pem)}
    assert fed.publish().entity_files["reused"] == 0
    verified(path_of(fed, SP).read_bytes(), fed.key)
    assert [path.name for path in fed.output.glob("*.pem")] == ["next.pem"]


def test_files_follow_the_production_aggregate(fed):
    fed.aggregates.insert(0, {"file": "test.xml", "kind": "test"})
    fed.publish()
    fed.production.update(select={"roles": "idp"}, strip="md:ContactPerson")
    fed.publish()
    assert list((fed.output / "entities").iterdir()) == [path_of(fed, IDP)]
    assert b"ContactPerson" not in path_of(fed, IDP).read_bytes()
