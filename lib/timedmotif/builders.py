"""The query builders as users get them, which draw themselves in a notebook."""

from __future__ import annotations

from timedmotif.query import build


class _Drawn:
    def _repr_html_(self) -> str | None:
        from timedmotif.report.page.notebook import draw

        return draw(str(self))


class Pattern(build.Pattern, _Drawn):
    __doc__ = build.Pattern.__doc__


class Automaton(build.Automaton, _Drawn):
    __doc__ = build.Automaton.__doc__


class Query(build.Query, _Drawn):
    __doc__ = build.Query.__doc__
