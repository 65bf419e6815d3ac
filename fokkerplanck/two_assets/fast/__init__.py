"""The fast two-asset density: known asymptotics, corrected by a small network fitted to the exact solver."""

from fokkerplanck.two_assets.fast.copula import censored_log_copula, fast_logpdf

__all__ = ["censored_log_copula", "fast_logpdf"]
