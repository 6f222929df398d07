"""Outside formats, read into canonical datasets."""
