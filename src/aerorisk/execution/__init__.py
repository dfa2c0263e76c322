"""Where model calls run, and how they are kept: workers, a cluster and the journal."""
