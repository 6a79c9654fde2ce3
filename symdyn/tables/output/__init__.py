"""Results as DataFrames and as files."""
