"""Options that mean the same in every command."""

import json
import math
import re
from typing import Any

import click


class _Size(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    name = "size"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        found = re.fullmatch(r"(\d+\.?\d*)\s*([KMGT]?)(?:I?B)?", str(value).upper())
        if not found:
            self.fail(f"{value!r} is not a size. Write it as 500M or 2G.", param, ctx)
        return int(float(found[1]) * 1024 ** "_KMGT".index(found[2] or "_"))


SIZE = _Size()

jobs = click.option(
    "-j", "--jobs", type=click.IntRange(1), metavar="N", help="Threads.  [default: all cores]"
)
encoding = click.option(
    "--encoding", metavar="NAME", help="Code page of text files that are not Unicode."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
case = click.option(
    "--case",
    type=click.Choice(["keep", "lower", "upper"]),
    default="keep",
    show_default=True,
    help="Change the case of words for look-up in the model only.",
)


def print_json(value: Any) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    click.echo(json.dumps(_finite(value), indent=2, ensure_ascii=False))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
