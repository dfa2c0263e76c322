"""Marginal distributions, their alternative parametrisations, and reweighting between them."""
