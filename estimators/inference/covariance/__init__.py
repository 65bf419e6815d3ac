"""Maximum likelihood for a constant covariance of two assets, over all bars or in rolling windows."""
