"""Bars of any one-dimensional diffusion: their densities, censored forms and marginals."""

from fokkerplanck.diffusions.densities import (
    censored_diffusion_high_close_logpdf,
    censored_diffusion_low_close_logpdf,
    censored_diffusion_ochl_logpdf,
    diffusion_close_logpdf,
    diffusion_high_close_logpdf,
    diffusion_low_close_logpdf,
    diffusion_ochl_logpdf,
)
from fokkerplanck.diffusions.process import StateSpaceError

__all__ = [
    "StateSpaceError",
    "censored_diffusion_high_close_logpdf",
    "censored_diffusion_low_close_logpdf",
    "censored_diffusion_ochl_logpdf",
    "diffusion_close_logpdf",
    "diffusion_high_close_logpdf",
    "diffusion_low_close_logpdf",
    "diffusion_ochl_logpdf",
]
