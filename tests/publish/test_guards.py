import json
import shutil
import time

import pytest
from cryptography.hazmat.primitives.hashes import SHA256

from mps.trust.accept import TrustPolicy, accept
from tests.publish.federation import IDP, PARTNER, SP, foreign, noted, services
from tests.support.metadata import DAY, entity_certificate, idp, sp

SHRINK = ("guard-shrink", None)


@pytest.mark.parametrize(("before", "after", "stops"), [(100, 95, False), (100, 94, True), (6, 4, False), (6, 3, True)])
def test_shrinking(fed, before, after, stops):
    fed.settings["entity_files"] = "none"
    fed.register(*services(before))
    fed.publish()
    fed.register(*services(after))
    if stops:
        assert fed.refusal() == [SHRINK, SHRINK]
    assert (SHRINK in noted(fed.publish("shrink"), "warning")) == stops
    assert len(fed.entities()) == after


def test_a_small_source_cannot_vanish_behind_a_large_one(fed):
    fed.partner(*services(50), default_registrar=PARTNER)
    fed.publish()
    fed.register()
    assert fed.refusal() == [SHRINK]


def test_an_aggregate_is_guarded_against_a_faulty_selection(fed):
    fed.register(idp(), *services(9))
    fed.publish()
    fed.production["select"] = {"roles": "idp"}
    assert fed.refusal() == [SHRINK]
    fed.production["max_shrink_percent"] = 90
    fed.publish()


@pytest.mark.parametrize("lost", ["publish-state", "public", "records"])
def test_the_guard_outlives_a_lost_folder(fed, lost):
    fed.register(*services(10))
    fed.publish()
    if lost == "records":
        for path in (fed.folder / "publish-state/published").iterdir():
            path.write_text('{"format": 1, "entities": 7')
    else:
        shutil.rmtree(fed.folder / lost)
    fed.register(*services(5))
    assert SHRINK in fed.refusal()
    changes = fed.attempt().aggregates[0].changes
    assert (len(changes.removed), changes.unchanged) == (5, 5)


def test_a_must_have_entity(fed):
    fed.production["must_have"] = [IDP]
    fed.publish()
    fed.register(sp())
    assert fed.refusal() == [("guard-must-have", IDP)]
    assert not fed.attempt("shrink", "source", "clock").published
    fed.publish("must-have")


def test_a_missing_local_folder_is_a_missing_source(fed):
    fed.partner(foreign(sp, SP + "2"))
    fed.members.update(path="elsewhere", on_error="drop")
    assert fed.refusal() == [("guard-source", None)]
    fed.publish("source")


def test_an_optional_source_may_be_absent(fed):
    fed.partner(*services(10), default_registrar=PARTNER, required=False)
    fed.publish()
    assert ("source-unavailable", None) in noted(fed.publish(now=time.time() + 15 * DAY), "warning")
    assert list(fed.entities()) == [IDP, SP]


def test_an_older_feed_is_not_taken(fed):
    fed.partner(foreign(sp, SP + "/new"))
    fed.publish()
    fed.feed(foreign(sp, SP + "/old"), age=DAY)
    assert "mps reset partner --state-dir" in fed.publish().as_text()
    assert SP + "/new" in fed.entities()


def test_each_publication_is_newer_than_the_last_within_a_second_or_with_a_slow_clock(fed):
    now, floor = int(time.time()), None
    for clock, days in ((now, 28), (now, 7), (now - 20, 7)):
        fed.settings["valid_days"] = days
        fed.publish(now=clock)
        policy = TrustPolicy([fed.key.certificate.public_key()])
        dates = accept((fed.output / "metadata.xml").read_bytes(), policy, "metadata.xml", now, floor).dates
        assert floor is None or dates.created > floor.created
        floor = dates
    assert fed.refusal(now=now - 3600) == [("guard-clock", None)]
    fed.publish("clock", now=now - 3600)


def test_the_report_calls_out_keys_endpoints_and_scopes(fed, other_key):
    fed.register(idp(), sp(), *services(3))
    fed.publish()
    changed = idp(scope="example.net").replace(entity_certificate(), other_key.base64)
    fed.register(changed, sp(name="Renamed"), *services(3, start=1))
    report = fed.publish()
    changes = json.loads(report.as_json())["aggregates"][0]["changes"]
    assert (changes["added"], changes["removed"]) == (["https://sp3.example.org/sp"], ["https://sp0.example.org/sp"])
    of_idp, of_sp = changes["changed"]
    assert of_idp["scopes"]["added"] == ["entity example.net", "idp example.net"]
    assert of_idp["endpoints"]["removed"] == ["idp SingleSignOnService HTTP-Redirect https://idp.example.org/sso"]
    assert of_sp["keys"] == of_sp["endpoints"] == {"added": [], "removed": []} and changes["unchanged"] == 2

    assert (
        f"+ key idp signing SHA-256 {other_key.certificate.fingerprint(SHA256()).hex(':').upper()}" in report.as_text()
    )
    assert json.loads((fed.folder / "publish-state/report.json").read_text()) == json.loads(report.as_json())


def test_a_dry_run_writes_nothing_and_needs_no_key(fed):
    def everything():
        return {path: path.stat().st_mtime_ns for path in (fed.folder, *fed.folder.rglob("*"))}

    fed.partner(foreign(sp, SP + "2"))
    fed.signing["key"] = "absent.key"
    before = everything()
    report = fed.attempt(dry_run=True)
    assert everything() == before
    assert not report.errors and not report.published and report.aggregates[0].entities == 3


def test_a_strangers_text_cannot_forge_a_line_of_the_report(fed):
    fed.partner(foreign(sp, "x\nPublished to nowhere\u009b2J"))
    text = fed.publish().as_text(verbose=True)
    assert "\nPublished to nowhere" not in text and "\u009b" not in text and "x\\nPublished" in text
