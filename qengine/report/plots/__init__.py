"""`qe.plots`: data with the theory drawn over them. Each plot draws on `ax` or on new axes, and returns them.

Error bars are one standard error. The plots follow your matplotlib style, such as `dark_background`.

Several runs can share one set of axes. Each gets one colour and one entry in the legend, which names the
parameters that differ unless you give a `label`. A prediction that the runs share is drawn once.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
