"""The interchangeable methods."""
