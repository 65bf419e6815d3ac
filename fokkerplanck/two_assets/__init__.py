"""The joint density of two correlated OCHL bars."""
