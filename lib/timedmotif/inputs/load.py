"""Loads an input as a temporal graph: reads the rows, infers their schema, and assembles edges and nodes."""

from __future__ import annotations

from timedmotif.inputs.assembly.assemble import assemble
from timedmotif.inputs.reader import Reader
from timedmotif.inputs.relations import Relations
from timedmotif.inputs.rows import read
from timedmotif.inputs.schema.inference import survey
from timedmotif.inputs.settings import InputSettings


def load(database: Reader, settings: InputSettings) -> Relations:
    rows = read(database, settings, text_ids=False)
    return assemble(database, rows, survey(database, rows, settings))
