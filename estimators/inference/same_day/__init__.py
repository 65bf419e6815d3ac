"""The filter and smoother when a return is tied to the volatility shock of its own bar."""
