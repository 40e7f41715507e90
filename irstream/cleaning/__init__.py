"""`clean`: write the kept rows and the quarantined rows of a table, each in the table's own format."""

from irstream.cleaning.splitting import Cleaned, clean

__all__ = ["Cleaned", "clean"]
