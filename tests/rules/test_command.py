import json

import pytest
from typer.testing import CliRunner

from mps.cli.main import build_app
from tests.rules.samples import an_idp, an_sp, edit
from tests.support.tools import run_mps

DECLARATION = '<?xml version="1.0" encoding="{}"?>\n'


def check(*arguments):
    return CliRunner().invoke(build_app(["check"]), ["check", *map(str, arguments)], catch_exceptions=False)


def reported(*arguments):
    return json.loads(check(*arguments, "--format", "json", "--severity", "warning").stdout)


def faulty():
    xml = edit(an_idp(name="Universität"), "https://idp.example.org/sso", "http://idp.example.org/sso")
    return edit(xml, "Universität", "Université").replace("><md:", ">\n<md:")


def test_text_names_the_place_the_cause_the_remedy_and_the_section(tmp_path):
    (tmp_path / "idp.xml").write_text(faulty())
    result = run_mps("check", "idp.xml", "--severity", "error", cwd=tmp_path)
    assert result.returncode == 1
    assert result.stdout.splitlines() == [
        "idp.xml:6: error login-tls: https://idp.example.org/idp",
        "    SingleSignOnService Location 'http://idp.example.org/sso' does not use https",
        "    Serve the endpoint over TLS and register its https URL, or remove it. [UK 7.1, 7.3.1, 7.4.1]",
        "",
        "findings  entities  severity  rule",
        "       1         1  error     login-tls",
        "       1         1  warning   display-name-differs",
        "       1         1  info      signing-methods-unstated",
        "",
        "Checked 1 entity in 1 file by the default profile: 1 error, 1 warning, 1 info.",
    ]


@pytest.mark.parametrize(
    ("name", "save", "shift"),
    [
        ("bom.xml", lambda xml: (DECLARATION.format("UTF-8") + xml).encode("utf-8-sig"), 0),
        ("utf16.xml", lambda xml: (DECLARATION.format("UTF-16") + xml).encode("utf-16"), 0),
        ("stale.xml", lambda xml: (DECLARATION.format("UTF-8") + xml).encode("utf-16"), 0),
        ("latin1.xml", lambda xml: (DECLARATION.format("ISO-8859-1") + xml).encode("latin-1"), 0),
        ("crlf.xml", lambda xml: (DECLARATION.format("UTF-8") + xml).replace("\n", "\r\n").encode(), 0),
        ("blank.xml", lambda xml: ("\n\n" + DECLARATION.format("UTF-8") + xml).encode(), 2),
        ("LOUD.XML", lambda xml: (DECLARATION.format("UTF-8") + xml).encode(), 0),
    ],
)
def test_a_file_gives_the_same_findings_however_it_was_saved(tmp_path, name, save, shift):
    (tmp_path / name).write_bytes(save(faulty()))
    found = reported(tmp_path, "--profile", "ukfed")["findings"]
    assert [(one["rule"], one["line"] - shift) for one in found] == [("display-name-differs", 5), ("login-tls", 7)]
    assert found[0]["cause"] == "DisplayName 'Université' differs from OrganizationDisplayName 'Universität'"


def test_unreadable_files_are_findings_and_the_rest_are_checked(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "empty").mkdir()
    (tmp_path / "a.xml").write_text("<!DOCTYPE html>\n<html><body><h1>502 Bad Gateway</h1></body></html>")
    (tmp_path / "b.xml").write_text("\n" + an_sp()[:-10])
    (tmp_path / "sub/c.xml").write_text(an_sp())
    report = reported(tmp_path, tmp_path / "sub/c.xml", tmp_path / "gone.xml", tmp_path / "empty")
    assert (report["files"], report["entities"], report["counts"]["error"]) == (4, 1, 4)
    html, cut, gone, empty = report["findings"]
    assert html["cause"] == "it is an HTML page, not SAML metadata"
    assert (cut["rule"], cut["line"]) == ("unreadable", 2)
    assert "No such file" in gone["cause"] and empty["cause"] == "it holds no .xml file"


def test_a_duplicate_in_another_file_names_the_first(tmp_path):
    for name in ("a.xml", "b.xml"):
        (tmp_path / name).write_text(an_sp())
    [found] = reported(tmp_path)["findings"]
    assert (found["file"], found["cause"]) == (f"{tmp_path}/b.xml", f"the entityID is already used in {tmp_path}/a.xml")


def test_settings_come_from_the_current_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "idp.xml").write_text(faulty())
    waiver = '[[check.waiver]]\nrule = "login-tls"\nentity_id = "https://idp.example.org/idp"\nreason = "Moves in May"'
    (tmp_path / "mps.toml").write_text(f'[check]\nprofile = "ukfed"\n{waiver}')
    result = check("idp.xml")
    assert result.exit_code == 0
    assert "Waived: Moves in May" in result.stdout and "by the ukfed profile, with mps.toml" in result.stdout


def test_metadata_cannot_steer_the_terminal(tmp_path):
    (tmp_path / "sp.xml").write_text(an_sp(entity_id="x\n\x9b2J\u202e"))
    assert r"entity-id-form: x\n\x9b2J\u202e" in check(tmp_path).stdout
