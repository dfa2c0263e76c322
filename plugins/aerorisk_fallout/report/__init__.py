"""The labels, maps, tables and exported files of a report."""
