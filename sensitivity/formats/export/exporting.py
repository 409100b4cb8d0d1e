"""From a model and its functions to SBML text that is known to be that model."""

import contextlib
import functools
from collections.abc import Mapping

from function_spaces.functions.function import Function, Spline
from function_spaces.support.errors import InputError
from sensitivity.formats.document import load
from sensitivity.formats.export.checks import require_same, require_valid
from sensitivity.formats.export.editor import Editor, blank_document
from sensitivity.formats.export.restating import restated
from sensitivity.formats.reading import ModelFile
from sensitivity.formats.refusals import ExportError
from sensitivity.formats.sbml import read_sbml
from sensitivity.model.description import Description

_NAME = "the export"
_WITHOUT_REACTIONS = (
    "The original file could not be edited into valid SBML for this model. So each state has a "
    "rate rule, and each reaction's rate is a parameter with an assignment rule."
)


def export_sbml(
    description: Description,
    functions: Mapping[str, Function],
    parameters: Mapping[str, float] = {},
    start: Mapping[str, float] | None = None,
    file: ModelFile | None = None,
    note: str = "",
) -> str:
    """Return a model as SBML, once that has been read back and has passed libSBML's checks.

    Parameters
    ----------
    functions
        Every function that the model calls.
    parameters, start
        Values that take the place of the description's own.
    file
        Where the model came from. Its species and reactions are kept if they can hold the
        changes, but not its notes and annotations. Any other model is written with rate rules.
    note
        Plain text for the model's notes.

    Raises
    ------
    ExportError
        If SBML cannot state the model, or what was read back differs from it.
    """
    model, splines = restated(description, functions, parameters, start)
    if source := file and _source(file):
        text, original = source
        with contextlib.suppress(ExportError):
            return _checked(Editor(load(text, _NAME), original, model), model, splines, note)
        note = f"{note}\n{_WITHOUT_REACTIONS}"
    return _checked(Editor(blank_document(model), Description({}), model), model, splines, note)


# An audit exports one model many times.
@functools.lru_cache(maxsize=1)
def _source(file: ModelFile) -> tuple[str, Description] | None:
    """Return a file's SBML and the model that this states, if it has any."""
    text = file.sbml()
    return None if text is None else (text, read_sbml(text, file.name))


def _checked(editor: Editor, model: Description, splines: Mapping[str, Spline], note: str) -> str:
    text = editor.written(splines, note)
    try:
        require_same(model, splines, read_sbml(text, _NAME))
    except InputError as error:
        raise ExportError(f"the SBML could not be read back ({error.cause})") from None
    require_valid(text)
    return text
