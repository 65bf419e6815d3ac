"""The quick size of every study that needs no files of the user's."""

from importlib import import_module

import pytest

from validation.__main__ import discover
from validation.report import Settings

MODULES = {name: import_module(module) for name, module in discover("validation.studies").items()}
STUDIES = {name: module for name, module in MODULES.items() if not hasattr(module, "FILES")}


@pytest.mark.parametrize("name", STUDIES)
def test_the_quick_size_meets_its_checks(name, tmp_path):
    checks = STUDIES[name].run(Settings(output=tmp_path)).checks
    assert checks
    assert not [check for check in checks if check.verdict == "failed"]
