"""Methods for two series of bars."""
