"""The review package: the result, its tables and figures, and one self-contained report."""
