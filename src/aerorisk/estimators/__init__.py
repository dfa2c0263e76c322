"""The general estimators. Each works on any model, or on any that implements a given protocol."""
