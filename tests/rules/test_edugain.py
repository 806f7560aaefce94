import pytest

from tests.rules.samples import an_idp, an_sp, edit, verdicts
from tests.support.metadata import DAY, aggregate, feed, sign, sp


def test_a_good_export_passes(key):
    assert verdicts(feed(key, an_idp(), an_sp()), "edugain") == {}


@pytest.mark.parametrize(("days", "passes"), [(4, False), (5, True), (28, True), (29, False)])
def test_validity_is_5_to_28_days(key, days, passes):
    expected = {} if passes else {"edugain-publication": "error"}
    assert verdicts(feed(key, an_sp(), lifetime=days * DAY), "edugain") == expected


@pytest.mark.parametrize("options", [{"lifetime": None}, {"dated": False}])
def test_an_export_is_dated(key, options):
    assert verdicts(feed(key, an_sp(), **options), "edugain") == {"edugain-publication": "error"}


@pytest.mark.parametrize("options", [{"uri": ""}, {"digest": "SHA1"}, {"method": "RSA_SHA1"}, None])
def test_the_signature_is_strong_and_refers_to_the_id(key, options):
    xml = aggregate(an_sp())
    assert verdicts(xml if options is None else sign(xml, key, **options), "edugain") == {"edugain-signature": "error"}


def test_the_root_declares_the_usual_namespaces(key):
    xml = edit(aggregate(an_sp()), ' xmlns:shibmd="urn:mace:shibboleth:metadata:1.0"', "")
    assert verdicts(sign(xml, key), "edugain") == {"edugain-namespaces": "error"}


def test_an_export_must_be_valid_as_it_stands(key):
    xml = edit(an_sp(), "<md:Organization>", "<md:Organization><md:Extensions/>")
    assert verdicts(feed(key, xml), "edugain") == {"schema-repairable": "error"}


def test_a_lone_entity_needs_a_registrar_and_a_contact():
    assert verdicts(edit(sp(), '"technical"', '"billing"'), "edugain") == {
        "edugain-root": "warning",
        "edugain-contact": "error",
        "registration-missing": "error",
    }
