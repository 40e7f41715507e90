"""The true mean of a large table in which some rows are wrong, and which rows those are."""
