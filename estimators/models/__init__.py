"""What is observed in a bar, how the volatility moves, and the models that join the two."""
