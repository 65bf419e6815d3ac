"""What the text of a cell means: a number, a date, or the name of a column."""
