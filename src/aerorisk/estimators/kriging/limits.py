"""The sizes of problem that the method takes on."""

# Beyond this many inputs not even a plane can be learnt in the calls that a process can hold.
MOST_INPUTS = 200
# Calls of the surrogate, for about 0.15% and, where it is better than that, for about 0.05%.
INTEGRATION_CALLS, FINE_INTEGRATION_CALLS, FINE = 70_000, 200_000, 0.003
