from .censored import censored_ochl2_logpdf as censored_ochl2_logpdf
from .density import ochl2_logpdf as ochl2_logpdf
from .sampler import sample_ochl2 as sample_ochl2
