import re
from pathlib import Path

from mps.rules.catalogue import load_rules
from mps.rules.checker import Checker
from mps.rules.reference import reference
from mps.settings.file import read_settings
from tests.rules.samples import an_sp, verdicts

ROOT = Path(__file__).parents[2]


def block(page, language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1]


def test_the_reference_is_current():
    assert (ROOT / "docs/rules.md").read_text() == reference(), "run: python -m mps.rules.reference > docs/rules.md"


def test_the_conformance_table_names_rules_and_files_that_exist():
    names = set(re.findall(r"`([^`]+)`", (ROOT / "docs/conformance.md").read_text()))
    paths = {name for name in names if name.startswith("mps/")}
    rules = {name for name in names if re.fullmatch(r"[a-z]+(-[a-z]+)+", name)}
    assert paths and [path for path in paths if not (ROOT / path).is_file()] == []
    assert rules and rules - load_rules().keys() == set()


def test_the_example_settings_name_real_rules(tmp_path):
    (tmp_path / "mps.toml").write_text(block("checking.md", "toml"))
    assert Checker(read_settings(tmp_path / "mps.toml").check).profile == "default"


def test_the_example_plugin_works_from_beside_the_settings(tmp_path):
    (tmp_path / "our_rules.py").write_text(block("checking.md", "python"))
    (tmp_path / "mps.toml").write_text('[check]\nplugins = ["our_rules.py"]')
    assert verdicts(an_sp(), plugins=read_settings(tmp_path / "mps.toml").check.plugins) == {"our-telephone": "warning"}
