"""``python -m estimators.cli`` is the ``ochl`` command."""

from estimators.cli import run

run()
