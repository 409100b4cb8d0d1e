"""[atlas]: the audit of every model in a folder."""
