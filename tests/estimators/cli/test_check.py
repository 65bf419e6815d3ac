import inspect
import json

import pytest
from click.testing import CliRunner

from estimators.cli.check import check
from estimators.cli.reading import _KEYWORDS
from estimators.data import read_bars

FILE = """Date,Open,High,Low,Close
01/02/2024,10.11,10.52,9.93,10.24
01/03/2024,10.25,10.36,10.07,10.48
01/04/2024,10.49,10.71,,10.62
"""


@pytest.fixture
def run(tmp_path):
    (path := tmp_path / "bars.csv").write_text(FILE)
    return lambda *options: CliRunner().invoke(check, [str(path), *options])


def test_lists_rows_under_their_rules(run):
    lines = run("--monthfirst").output.splitlines()
    at = next(number for number, line in enumerate(lines) if "(outside)" in line)
    assert lines[0] == "3 bars, 2024-01-02 to 2024-01-04, 252 a year"
    assert lines[at + 2].split() == ["2024-01-03", "3", "10.25", "10.36", "10.07", "10.48"]


def test_json(run):
    report = json.loads(run("--dayfirst", "--json").output)
    assert report["counts"] == {"outside": 1, "missing-extreme": 1}
    assert report["findings"][1].items() >= {"date": "2024-04-01", "row": 4, "low": None}.items()


def test_options_reach_the_reader(run):
    assert "--dayfirst" in str(run().exception)
    assert "strict reading: row 3" in str(run("--monthfirst", "--strict").exception)
    assert "Nothing was repaired" in run("--monthfirst", "--columns", "high=", "--columns", "low=").output
    assert "ROLE=NAME" in run("--columns", "close").output


def test_the_command_has_every_option_of_the_reader():
    assert set(inspect.signature(read_bars).parameters) - {"source"} <= {
        _KEYWORDS.get(option.name, option.name) for option in check.params
    }
