from .censored import censored_ochl2_logpdf as censored_ochl2_logpdf
from .density import ochl2_logpdf as ochl2_logpdf
from .exact import WallChain as WallChain
from .sampler import sample_ochl2 as sample_ochl2
