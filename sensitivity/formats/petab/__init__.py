"""PEtab, the format of fitting problems: a model in SBML, and tables of its data."""
