"""Work that spans several fits, or needs none: comparisons, backtests, batches and classical estimators."""
