"""`clean`: write the kept rows and the quarantined rows of a table, each in the table's own format."""

from irstream.quality.cleaning.splitting import Cleaned, clean

__all__ = ["Cleaned", "clean"]
