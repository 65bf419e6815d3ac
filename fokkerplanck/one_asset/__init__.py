"""Densities of one asset's close, low and high, their censored forms, and exact draws."""

from fokkerplanck.one_asset.censored import (
    censored_high_close_logpdf,
    censored_low_close_logpdf,
    censored_ochl_logpdf,
    censored_range_close_logpdf,
    censored_range_logpdf,
)
from fokkerplanck.one_asset.densities import (
    high_close_logpdf,
    high_low_logpdf,
    low_close_logpdf,
    ochl_logpdf,
    ochl_logpdf_derivatives,
    range_close_logpdf,
    range_logpdf,
)
from fokkerplanck.one_asset.sampling import sample_ochl

__all__ = [
    "censored_high_close_logpdf",
    "censored_low_close_logpdf",
    "censored_ochl_logpdf",
    "censored_range_close_logpdf",
    "censored_range_logpdf",
    "high_close_logpdf",
    "high_low_logpdf",
    "low_close_logpdf",
    "ochl_logpdf",
    "ochl_logpdf_derivatives",
    "range_close_logpdf",
    "range_logpdf",
    "sample_ochl",
]
