"""``python -m validation``: list and run the studies and the benchmarks."""

import importlib
import os
import pkgutil
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from types import ModuleType

import click

from validation.report import Report, Settings


def discover(package: str) -> dict[str, ModuleType]:
    """The runnable modules of ``validation.<package>``, by command-line name."""
    parent = importlib.import_module(f"validation.{package}")
    names = [found.name for found in pkgutil.iter_modules(parent.__path__) if not found.name.startswith("_")]
    return {name.replace("_", "-"): importlib.import_module(f"{parent.__name__}.{name}") for name in names}


def load(package: str, name: str) -> ModuleType:
    module = f"validation.{package}.{name.replace('-', '_')}"
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module:
            raise
        raise click.UsageError(f"{name!r} is not one of: {', '.join(discover(package))}") from None


def missing_files(module: ModuleType, folder: Path | None) -> list[str]:
    """The entries of the module's ``FILES`` (file name: what it holds) that ``folder`` lacks."""
    needed = getattr(module, "FILES", {})
    return [f"{name} ({what})" for name, what in needed.items() if not (folder and (folder / name).is_file())]


def show(report: Report) -> None:
    for title, table in report.tables.items():
        click.echo(f"\n{title}\n{table.to_string(float_format='{:.5g}'.format)}")
    for note in report.notes:
        click.echo(f"\n{click.wrap_text(note, width=110)}")
    click.echo()
    for check in report.checks:
        verdict = "ok  " if check.passed else "MISS"
        click.echo(
            f"{verdict} {check.name}: {check.value:.4g} in [{check.at_least:.4g}, {check.at_most:.4g}]"
        )


def in_own_process(module: ModuleType, settings: Settings) -> Report:
    """So that its peak memory, and what its peers leave loaded, are its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(module.run, settings).result()


def command(name: str, package: str, full_help: str, *, apart: bool = False) -> click.Command:
    @click.command(name, help=f"Run the named {package}; with no name, list them.")
    @click.argument("names", nargs=-1)
    @click.option("--all", "everything", is_flag=True, help="Run them all.")
    @click.option("--full", is_flag=True, help=full_help)
    @click.option("--replications", "count", type=click.IntRange(2), help="In place of the size's number.")
    @click.option("--seed", default=0, show_default=True)
    @click.option("--workers", default=os.cpu_count() or 1, type=click.IntRange(1), help="Processes to use.")
    @click.option("--data", type=click.Path(True, False, path_type=Path), help="Your folder of price files.")
    @click.option("--output", type=click.Path(path_type=Path), default="output", help="Folder for figures.")
    def run(names: tuple[str, ...], everything: bool, **options: object) -> None:
        settings = Settings(**options)  # type: ignore[arg-type]
        chosen = {name: load(package, name) for name in names} or discover(package)
        failed = False
        for label, module in chosen.items():
            click.secho(f"{label:28}{(module.__doc__ or '').splitlines()[0]}", bold=everything or bool(names))
            if missing := missing_files(module, settings.data):
                click.echo("".join(f"{'':28}needs in --data: {file}\n" for file in missing), nl=False)
                failed |= bool(names)
            elif everything or names:
                settings.output.mkdir(parents=True, exist_ok=True)
                report = in_own_process(module, settings) if apart else module.run(settings)
                show(report)
                click.echo()
                failed |= not all(check.passed for check in report.checks)
        raise SystemExit(int(failed))

    return run


main = click.Group(
    help="The evidence for fokkerplanck. The exit status is 1 if a check misses.",
    commands=[
        command("study", "studies", "The full size instead of the quick one."),
        command("benchmark", "benchmarks", "Ten times the usual size.", apart=True),
    ],
)

if __name__ == "__main__":
    main(prog_name="python -m validation")
