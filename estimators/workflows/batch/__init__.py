"""Many tickers or replications, on any ``concurrent.futures.Executor``."""
