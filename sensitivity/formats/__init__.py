"""Model files: SBML, Antimony and XPPAUT text in, a description out."""
