"""Maximum likelihood for a constant volatility, over all bars or in rolling windows."""
