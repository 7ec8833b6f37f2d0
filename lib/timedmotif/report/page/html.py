"""Fills the templates. Whatever they print is escaped, so ids and labels stay text."""

from __future__ import annotations

from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from timedmotif.report import formatting
from timedmotif.report.drawing import layout

if TYPE_CHECKING:
    from jinja2 import Environment


def fragment(part: str, *arguments: Any) -> str:
    """One macro of parts.html with its styles, for a notebook's cell or a page's body."""
    return render("fragment.html", part=part, arguments=arguments)


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Environment:
    from jinja2 import Environment, FunctionLoader, StrictUndefined

    environment = Environment(
        loader=FunctionLoader(lambda name: (files(__package__) / "templates" / name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printed,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["layout"] = layout
    return environment


def _printed(value: object) -> object:
    if isinstance(value, float):
        return round(value, 1)
    return formatting.escaped(value) if isinstance(value, str) and not hasattr(value, "__html__") else value
