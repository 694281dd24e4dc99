"""Options that mean the same in every command."""

from collections.abc import Callable, Collection
from dataclasses import MISSING, Field
from typing import Any, TypeVar, get_args

import click

from rescore.base.common_options import CommonOptions
from rescore.base.options import Option, options_of
from rescore.io.json_text import json_text

_Command = TypeVar("_Command", bound=Callable[..., Any])


def numbers(kind: type, example: str) -> Callable[[Any, Any, str | None], list[Any] | None]:
    """A callback for an option that takes numbers parted by commas or spaces."""

    def parse(_: click.Context, __: click.Parameter, text: str | None) -> list[Any] | None:
        try:
            return None if text is None else list(map(kind, text.replace(",", " ").split()))
        except ValueError:
            items = "whole numbers" if kind is int else "numbers"
            raise click.BadParameter(f"{text!r} is not a list of {items} like {example}.") from None

    return parse


bits = click.option(
    "--bits",
    type=int,
    metavar="N",
    help="Make an .rlm file small: round each probability to N bits, usually 8.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def together(*decorators: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    """Several options as one decorator."""

    def apply(command: _Command) -> _Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def flags(
    *kinds: Any, only: Collection[str] = (), without: Collection[str] = ()
) -> Callable[[_Command], _Command]:
    """The flags that these classes of settings declare, as one decorator."""
    wanted = (
        _flag(field, option)
        for name, (field, option) in options_of(*kinds).items()
        if option.help is not None and name not in without and (not only or name in only)
    )
    return together(*wanted)


def _named_numbers(_: click.Context, __: click.Parameter, pairs: list[str]) -> dict[str, float]:
    try:
        return {
            name: float(number) for name, number in (pair.rsplit("=", 1) for pair in pairs or ())
        }
    except ValueError:
        raise click.BadParameter("write it as NAME=NUMBER, such as lm2=0.3") from None


def _flag(field: Field[Any], option: Option) -> Callable[[Any], Any]:
    """A flag that is not given is None, False or empty, so that the settings' default holds."""
    types = {field.type, *get_args(field.type)}
    text = option.help() if callable(option.help) else option.help
    arguments: dict[str, Any] = {"help": text, "required": field.default is MISSING}
    if bool in types:
        arguments |= {"is_flag": True, "default": field.default}
    elif option.click.get("metavar") == "NAME=X":
        arguments["callback"] = _named_numbers
    elif option.choices:
        arguments["type"] = click.Choice(option.choices)
    else:
        arguments["type"] = next((kind for kind in (str, float, int) if kind in types), str)
    if isinstance(field.default, str | int | float) and bool not in types:
        arguments["help"] += f"  [default: {field.default}]"
    names = option.flags or [f"--{field.name.replace('_', '-')}"]
    return click.option(*names, field.name, **arguments | dict(option.click))


def _common(name: str, **click_options: Any) -> Callable[[Any], Any]:
    field, option = options_of(CommonOptions)[name]
    return _flag(field, option._replace(click={**option.click, **click_options}))


# For commands whose functions take these as plain parameters, which nothing else checks.
jobs, max_arcs = (_common(name, type=click.IntRange(1)) for name in ("jobs", "max_arcs"))
encoding, tokenizer = _common("encoding"), _common("tokenizer")
case = _common("case", default=CommonOptions.case)
lm_spelling = together(_common("lm_normalise"), tokenizer)


def print_json(value: Any) -> None:
    click.echo(json_text(value))
