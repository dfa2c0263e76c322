"""A safety review: the requirements of many scenarios, their totals, and what has changed."""
