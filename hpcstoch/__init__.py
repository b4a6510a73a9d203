"""Non-Gaussian random vectors, processes, fields and matrices for Monte Carlo campaigns.

The public names stand in ``__init__.pyi``, where type checkers and editors read them; the manual describes them.
Each is imported on first use, which keeps ``import hpcstoch`` and ``hpcstoch --help`` quick.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
