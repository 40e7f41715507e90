"""`Rows`, their columns and the options for reading them. No format is known here."""
