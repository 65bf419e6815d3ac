"""Simulated prices from the package's models, with discrete trades, ticks and bid-ask bounce."""
