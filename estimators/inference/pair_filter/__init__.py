"""The Liu-West filter of two assets, with their volatilities and their correlation as its state."""
