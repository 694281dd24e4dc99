"""Run the papers' experiments on your own text. README.md describes them."""

import sys
from pathlib import Path
from typing import Any

import click
from discounting import discounts
from lab import Lab, Speech, write
from recognition import ladder, wer
from sampling import convergence, sync
from smoothing import orders, power_law, sizes, variants

import rescore

EXPERIMENTS = {
    function.__name__.replace("_", "-"): function
    for function in (orders, sizes, discounts, power_law, variants, convergence, sync, ladder, wer)
}
SLOW_METHODS = ("gpld", "hpylm", "hpycv", "hdlm", "best")
_SETS = ("dev_input", "dev_ref", "test_input", "test_ref")
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_FILE_OR_FOLDER = click.Path(exists=True, path_type=Path)


@click.command(
    epilog="\b\n" + "\n".join(f"{name:12} {it.__doc__}" for name, it in EXPERIMENTS.items())
)
@click.argument("names", nargs=-1, type=click.Choice(EXPERIMENTS), metavar="[EXPERIMENT]...")
@click.option("--train", type=_FILE, required=True, help="Training text.")
@click.option("--dev", type=_FILE, required=True, help="Text to fit and mix on.")
@click.option("--test", type=_FILE, required=True, help="Text to report on.")
@click.option("-o", "--output", type=click.Path(file_okay=False, path_type=Path), required=True)
@click.option("--dev-input", type=_FILE_OR_FOLDER, help="Lattices or lists to tune on.")
@click.option("--dev-ref", type=_FILE, help="Their references.")
@click.option("--test-input", type=_FILE_OR_FOLDER, help="Lattices or lists to report on.")
@click.option("--test-ref", type=_FILE, help="Their references.")
@click.option("--old-lm", type=_FILE_OR_FOLDER, help="As in `rescore lattice`.")
@click.option("--words", type=_FILE, help="As in `rescore lattice`.")
@click.option("--case", type=click.Choice(["keep", "lower", "upper"]), default="keep")
@click.option(
    "--order",
    type=click.IntRange(1),
    multiple=True,
    default=(2, 3, 4, 5),
    help="For `orders`; repeat it. By default 2 to 5.",
)
@click.option(
    "--without",
    type=click.Choice(SLOW_METHODS),
    multiple=True,
    help="Leave a slow method out of the comparisons; repeat it.",
)
@click.option("--jobs", type=click.IntRange(1), help="Threads.")
def main(
    names: tuple[str, ...],
    train: Path,
    dev: Path,
    test: Path,
    output: Path,
    order: tuple[int, ...],
    without: tuple[str, ...],
    jobs: int | None,
    **given: Any,
) -> None:
    """Run the named experiments, or all, and write their tables and figures in OUTPUT."""
    missing = [f"--{name.replace('_', '-')}" for name in _SETS if given[name] is None]
    if missing and ("wer" in names or len(missing) < len(_SETS)):
        raise click.UsageError(f"word error rates need {', '.join(missing)}")
    if not all(path.is_file() for path in (train, dev, test)):
        raise click.UsageError("the texts are read many times, so give files, not pipes")
    speech = None if missing else Speech(**given)
    lab = Lab(train, dev, test, speech, output / "cache", tuple(sorted({*order})), without, jobs)
    unwanted = ["wer"] * (not speech) + ["convergence", "sync"] * ("hpylm" in without)
    try:
        for name in names or [name for name in EXPERIMENTS if name not in unwanted]:
            print(name, file=sys.stderr)
            result = EXPERIMENTS[name](lab)
            if result.plots:
                write(output / f"{name}.svg", result.svg())
            page = result.markdown(f"{name}.svg")
            write(output / f"{name}.md", page)
            print(page)
    except (rescore.RescoreError, OSError) as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
