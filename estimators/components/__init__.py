"""The laws from which models are made, and the state spaces that join them to data."""
