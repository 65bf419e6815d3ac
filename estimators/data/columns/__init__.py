"""Which column of a table holds what, and which rows belong to which ticker."""
