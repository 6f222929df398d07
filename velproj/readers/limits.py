"""Limits on what is read. Each lies well above real use, and stops a damaged file from filling memory."""

MAX_FILE_BYTES = 2 * 1024**3  # of a file that is read whole, after decompression
MAX_LINE_LENGTH = 1_000_000  # characters
MAX_COLUMNS = 12_000  # of a table
MAX_GRID_CELLS = 50_000_000
MAX_SPAN_YEARS = 200
MAX_GAP_YEARS = 10  # between a record and a few stray time stamps
MAX_TIME_STEPS = 20_000_000  # of a radar record
