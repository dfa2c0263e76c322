"""Running model calls on workers or a cluster, and recording them in a journal."""
