"""All that is fitted to points: proposals, Gaussian mixtures, kernel densities and modes."""

from typing import Literal

# scikit-learn's, less "cosine", which it normalises wrongly in an even number of dimensions.
KernelShape = Literal["gaussian", "epanechnikov", "tophat", "linear", "exponential"]
