"""Methods for one series of bars."""
