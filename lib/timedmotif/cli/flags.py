"""Turns the fields of a Job into the flags of a Typer command."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from inspect import Parameter, Signature
from typing import Annotated, Any, get_type_hints

import typer

from timedmotif.cli import progress_line
from timedmotif.cli.job import Job
from timedmotif.cli.terminal import messages

NO_VALUE = " "  # a switch's metavar. Typer would show its type, which suggests that it takes a value


def takes_job(*groups: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Makes a Typer command of a function of a Job and of options of its own, with the flags of these groups."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        def command(context: typer.Context, source: str | None, config: str | None, quiet: bool, **values: Any) -> None:
            from timedmotif.cli.config import resolve_job  # loads the parser, which --help does not need

            extra = {parameter.name: values.pop(parameter.name) for parameter in own}
            params = values.pop("param") or ()
            origins = {name: context.get_parameter_source(name) for name in values}
            given = {name: values[name] for name, origin in origins.items() if origin and origin.name == "COMMANDLINE"}
            with messages(quiet), progress_line.shown(quiet):
                function(resolve_job(given, source, config, params), **extra)

        own = list(Signature.from_callable(function, eval_str=True).parameters.values())[1:]
        own = [parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in own]
        parameters = [*_common(), *own, *_flags(groups)]
        command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        command.__name__, command.__doc__ = function.__name__, function.__doc__
        return command

    return decorate


def _parameter(name: str, kind: Any, info: Any, default: Any = None) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, annotation=Annotated[kind, info], default=default)


def _common() -> list[Parameter]:
    query = typer.Argument(metavar="QUERY", help="The query's text, a .tmq file, or - for standard input.")
    source = typer.Argument(metavar="INPUT", help="Short for --events, or for --graph if it holds active.*.")
    config = typer.Option("--config", metavar="FILE", help="A TOML file of these settings; flags override it.")
    param = typer.Option("--param", metavar="NAME=VALUE", help="The value of $NAME in the query. May be repeated.")
    return [
        Parameter("context", Parameter.KEYWORD_ONLY, annotation=typer.Context),
        _parameter("query", str | None, query),
        _parameter("source", str | None, source),
        _parameter("config", str | None, config),
        _parameter("param", list[str] | None, param),
        _parameter(
            "quiet", bool, typer.Option("--quiet", "-q", metavar=NO_VALUE, help="Warnings and errors only."), False
        ),
    ]


def _flags(groups: tuple[str, ...]) -> list[Parameter]:
    kinds, parameters = get_type_hints(Job), []
    for each in fields(Job):
        if (group := each.metadata.get("group")) in groups:
            name, kind = each.name.replace("_", "-"), kinds[each.name]
            switch = kind in (bool, bool | None)
            option = typer.Option(
                f"--{name}/--no-{name}" if switch else f"--{name}",
                metavar=NO_VALUE if switch else each.metadata["value"],
                help=each.metadata["help"],
                show_default=each.default not in (None, False),
                rich_help_panel=group,
            )
            parameters.append(_parameter(each.name, kind, option, each.default))
    return parameters
