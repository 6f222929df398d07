"""Taking results out of a store."""
