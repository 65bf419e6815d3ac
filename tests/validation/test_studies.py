"""The quick size of every study that needs no files of the user's."""

import pytest
from click.testing import CliRunner

from validation.__main__ import discover, main
from validation.report import Check, Settings

STUDIES = {name: module for name, module in discover("studies").items() if not hasattr(module, "FILES")}


@pytest.mark.parametrize("name", STUDIES)
def test_the_quick_size_meets_its_checks(name, tmp_path):
    checks = STUDIES[name].run(Settings(output=tmp_path)).checks
    assert checks
    assert not [check for check in checks if not check.passed]


def test_nan_never_passes():
    assert not Check("figure", float("nan"), at_most=1).passed


@pytest.mark.parametrize("command", ["study", "benchmark"])
def test_the_command_lists_what_it_can_run(command):
    listing = CliRunner().invoke(main, [command], catch_exceptions=False)
    assert listing.exit_code == 0
    assert {"study": "forecast-scores", "benchmark": "densities"}[command] in listing.output
    assert CliRunner().invoke(main, [command, "unknown"]).exit_code == 2
