"""The command tells a fault, which fails, from a documented difference, which it reports."""

import math
import sys

import pytest
from click.testing import CliRunner

from validation.__main__ import command, main
from validation.report import Check, Difference, Report

KNOWN = Difference("The paper has a misprint.", 2, 3)
BODIES = {
    "agrees": "return Report(checks=[Check('gap', 0.5, 0, 1)])",
    "differs": "return Report(checks=[Check('gap', 2.5, 0, 1, Difference('A misprint.', 2, 3))])",
    "drifts": "return Report(checks=[Check('gap', 4, 0, 1, Difference('A misprint.', 2, 3))])",
    "raises": "raise ZeroDivisionError('no bars')",
    "dies": "import os; os._exit(0)",
    "broken": "return (",
    "reads": "return Report(checks=[Check('size', len((settings.data / 'a.csv').read_text()), 3, 3)])\n"
    "FILES = {'a.csv': 'some bars'}",
}


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Runs the command on a package of the named made-up studies."""

    def run(names, *arguments):
        (package := tmp_path / "made_up").mkdir(exist_ok=True)
        (package / "__init__.py").touch()
        for name in names:
            (package / f"{name}.py").write_text(
                f"from validation.report import *\ndef run(settings):\n    {BODIES[name]}\n"
            )
        monkeypatch.syspath_prepend(tmp_path)
        arguments = [*arguments, "--output", str(tmp_path / "output")]
        return CliRunner().invoke(command("study", "made_up", ""), arguments, catch_exceptions=False)

    yield run
    for name in [name for name in sys.modules if name.startswith("made_up")]:
        del sys.modules[name]


def summary(result):
    return " ".join(result.output.partition("Summary")[2].split())


@pytest.mark.parametrize(
    ("value", "difference", "verdict"),
    [
        (0.5, None, "passed"),
        (2.5, None, "failed"),
        (math.nan, None, "failed"),
        (2.5, KNOWN, "differing"),
        (3.1, KNOWN, "failed"),
        (0.5, KNOWN, "failed"),  # to agree with a misprint is a fault too
        (math.nan, KNOWN, "failed"),
        (0.5, Difference("Vendors differ.", 0, 3), "passed"),
    ],
)
def test_the_verdict_of_a_check(value, difference, verdict):
    check = Check("gap", value, 0, 1, difference)
    assert check.verdict == Report(checks=[Check("other", 0, 0, 0), check]).verdict == verdict
    assert check.passed == (verdict == "passed")


def test_a_report_without_checks_fails():
    assert Report().verdict == "failed"


@pytest.mark.parametrize(
    "arguments",
    [("", 0, 1), ("why", 0, math.inf), ("why", -math.inf, 0), ("why", math.nan, 1), ("why", 1, 0)],
)
def test_a_difference_needs_a_reason_and_a_finite_range(arguments):
    with pytest.raises(ValueError, match="a reason and a finite range"):
        Difference(*arguments)


def test_a_difference_and_a_lack_of_data_are_reported_and_do_not_fail(study):
    result = study(["agrees", "differs", "reads"], "--all")
    assert result.exit_code == 0
    assert "DIFFERS gap: 2.5 is outside [0, 1]" in result.output
    assert "[2, 3]. A misprint." in result.output
    assert summary(result) == (
        "1 passed 1 differing, for a documented reason differs 0 failed 1 skipped, for want of data reads"
    )


def test_a_fault_fails_and_the_later_studies_still_run(study, tmp_path):
    (folder := tmp_path / "prices" / "daily").mkdir(parents=True)
    (folder / "a.csv").write_text("abc")
    result = study(["broken", "dies", "drifts", "raises", "reads"], "--all", "--data", str(folder.parent))
    assert result.exit_code == 1
    assert "gap: 4 is outside its documented range, [2, 3]" in result.output
    assert "ZeroDivisionError: no bars" in result.output
    assert summary(result).startswith("1 passed 0 differing")
    assert "4 failed broken dies drifts raises 0 skipped" in summary(result)


def test_a_study_named_without_its_data_fails(study):
    result = study(["reads"], "reads")
    assert result.exit_code == 1
    assert "needs in --data: a.csv (some bars)" in result.output


@pytest.mark.parametrize("name", ["study", "benchmark"])
def test_the_command_lists_what_it_can_run(name):
    listing = CliRunner().invoke(main, [name], catch_exceptions=False)
    assert listing.exit_code == 0
    assert {"study": "forecast-scores", "benchmark": "densities"}[name] in listing.output
    assert CliRunner().invoke(main, [name, "unknown"]).exit_code == 2
