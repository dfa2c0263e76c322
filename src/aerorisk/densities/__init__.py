"""All that is fitted to points: proposals, Gaussian mixtures, kernel densities and modes."""
