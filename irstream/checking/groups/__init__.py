"""A check by group. Each group is examined as a table of its own, and the findings are then joined."""
