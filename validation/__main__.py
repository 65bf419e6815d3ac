"""``python -m validation``: list and run the studies and the benchmarks."""

import importlib
import os
import pkgutil
import traceback
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from types import ModuleType
from typing import Literal

import click

from validation.report import Check, Difference, Report, Settings, Verdict

Outcome = Verdict | Literal["skipped"]

_OUTCOMES: dict[Outcome, str] = {
    "passed": "passed",
    "differing": "differing, for a documented reason",
    "failed": "failed",
    "skipped": "skipped, for want of data",
}
_MARKS: dict[Verdict, str] = {"passed": "ok", "differing": "DIFFERS", "failed": "FAILED"}
_WIDTH, _NAME, _MARK = 110, 30, 8  # of a line, and of the columns of names and of marks


def discover(package: str) -> dict[str, str]:
    """The full names of a package's runnable modules, by command-line name."""
    found = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return {name.replace("_", "-"): f"{package}.{name}" for _, name, _ in found if not name.startswith("_")}


def find_data(module: ModuleType, folder: Path | None) -> tuple[Path | None, list[str]]:
    """The folder, or its subfolder, that holds most of the module's ``FILES``, and the files that it lacks.

    ``FILES`` maps each file's name to what it holds.
    """
    needed = getattr(module, "FILES", {})

    def lacking(place: Path | None) -> list[str]:
        return [
            f"{name} ({what})" for name, what in needed.items() if not (place and (place / name).is_file())
        ]

    if folder and needed:
        folder = min(sorted(folder.glob("**/")), key=lambda place: len(lacking(place)))
    return folder, lacking(folder)


def describe(check: Check) -> str:
    def span(limits: Check | Difference) -> str:
        return f"[{limits.at_least:.4g}, {limits.at_most:.4g}]"

    line = f"{_MARKS[check.verdict]:{_MARK}}{check.name}: {check.value:.4g}"
    if check.passed:
        return f"{line} in {span(check)}"
    if check.difference is None:
        return f"{line} is outside {span(check)}"
    if check.verdict == "failed":
        return f"{line} is outside its documented range, {span(check.difference)}"
    reason = f"It is in its documented range, {span(check.difference)}. {check.difference.reason}"
    return f"{line} is outside {span(check)}\n{click.wrap_text(reason, _WIDTH, ' ' * _MARK, ' ' * _MARK)}"


def show(report: Report) -> None:
    for title, table in report.tables.items():
        click.echo(f"\n{title}\n{table.to_string(float_format='{:.5g}'.format)}")
    for note in report.notes:
        click.echo(f"\n{click.wrap_text(note, _WIDTH)}")
    lines = [describe(check) for check in report.checks] or [f"{'FAILED':{_MARK}}nothing was checked"]
    click.echo("\n".join(["", *lines, ""]))


def attempt(label: str, module_name: str, settings: Settings, running: bool) -> Outcome:
    """Introduce a study and, if ``running``, run it. Whatever goes wrong is its own failure."""
    try:
        module = importlib.import_module(module_name)
        click.secho(label.ljust(_NAME) + (module.__doc__ or "").partition("\n")[0], bold=running)
        data, missing = find_data(module, settings.data)
        for file in missing:
            click.echo(f"{'':{_NAME}}needs in --data: {file}")
        if missing or not running:
            return "skipped"
        settings.output.mkdir(parents=True, exist_ok=True)
        # In its own process, a crash in compiled code spares the others, and its peak memory is its own.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            report: Report = pool.submit(module.run, replace(settings, data=data)).result()
        show(report)
    except (Exception, SystemExit):
        click.echo(f"\n{traceback.format_exc()}\n{'FAILED':{_MARK}}{label} crashed\n")
        return "failed"
    return report.verdict


def summarise(outcomes: dict[str, Outcome]) -> None:
    click.secho("Summary", bold=True)
    for outcome, meaning in _OUTCOMES.items():
        labels = [label for label, found in outcomes.items() if found == outcome]
        click.echo(f"{len(labels):3} {meaning}")
        for label in labels if outcome != "passed" else ():
            click.echo(f"      {label}")


def command(name: str, package: str, full_help: str) -> click.Command:
    @click.command(name, help=f"Run the named {package.rpartition('.')[2]}; with no name, list them.")
    @click.argument("names", nargs=-1)
    @click.option("--all", "everything", is_flag=True, help="Run them all, but those that lack their data.")
    @click.option("--full", is_flag=True, help=full_help)
    @click.option("--replications", "count", type=click.IntRange(2), help="In place of the size's number.")
    @click.option("--seed", default=0, show_default=True)
    @click.option("--workers", default=os.cpu_count() or 1, type=click.IntRange(1), help="Processes to use.")
    @click.option("--data", type=click.Path(True, False, path_type=Path), help="Your folder of price files.")
    @click.option("--output", type=click.Path(path_type=Path), default="output", help="Folder for figures.")
    def run(names: tuple[str, ...], everything: bool, **options: object) -> None:
        settings, modules = Settings(**options), discover(package)  # type: ignore[arg-type]
        names = tuple(name.replace("_", "-") for name in names)
        if unknown := [name for name in names if name not in modules]:
            raise click.UsageError(f"{unknown[0]!r} is not one of: {', '.join(modules)}")
        running = everything or bool(names)
        outcomes = {
            label: attempt(label, modules[label], settings, running)
            for label in dict.fromkeys(names or modules)
        }
        if running:
            summarise(outcomes)
        # A study that was asked for by name and did not run must not look like a success.
        faults = {"failed", "skipped"} if names else {"failed"}
        raise SystemExit(int(not faults.isdisjoint(outcomes.values())))

    return run


main = click.Group(
    help="The evidence for fokkerplanck. The exit status is 1 if a check fails or a study crashes. "
    "A documented difference with a paper or a market is reported with its reason, and is no failure.",
    commands=[
        command("study", "validation.studies", "The full size instead of the quick one."),
        command("benchmark", "validation.benchmarks", "Run at a larger size."),
    ],
)

if __name__ == "__main__":
    main(prog_name="python -m validation")
