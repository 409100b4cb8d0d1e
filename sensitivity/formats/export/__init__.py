"""A model with given functions, written as SBML and checked by reading it back."""

from sensitivity.formats.export.exporting import export_sbml
from sensitivity.formats.export.restating import sbml_ids
from sensitivity.formats.refusals import ExportError

__all__ = ["ExportError", "export_sbml", "sbml_ids"]
