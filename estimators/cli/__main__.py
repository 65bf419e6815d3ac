"""``python -m estimators.cli`` is the ``ochl`` command."""

from estimators.cli import main

main(prog_name="ochl")
