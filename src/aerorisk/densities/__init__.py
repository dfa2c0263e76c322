"""Everything that is fitted to points: proposal densities, modes, surrogates and distributions."""

from typing import Literal

# scikit-learn's kernels, except "cosine", which it normalises wrongly in even dimensions.
KernelShape = Literal["gaussian", "epanechnikov", "tophat", "linear", "exponential"]
