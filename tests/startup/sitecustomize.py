"""Python runs this at the start of every process of the tests, as conftest.py puts it on their path.

The tests start about a hundred processes. By default each spends a quarter of its start and end in looking
for garbage among the modules that it imports.
"""

import atexit
import gc

gc.set_threshold(50_000, 10, 10)
atexit.register(gc.freeze)
