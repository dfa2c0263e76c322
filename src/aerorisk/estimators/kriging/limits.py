"""The sizes of problem that the kriging method takes on."""

# With more inputs than this, the points that a Gaussian process can hold cannot even fit a plane.
MAX_INPUTS = 200
# This many evaluations of the surrogate integrate it to about 0.15%.
INTEGRATION_CALLS = 70_000
# This many integrate it to about 0.05%. They are used if the surrogate's misclassified share of the
# answer is below the limit that follows.
FINE_INTEGRATION_CALLS = 200_000
FINE_MISCLASSIFIED_SHARE = 0.003
