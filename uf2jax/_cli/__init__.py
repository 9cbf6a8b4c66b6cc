"""The command line."""

import gc

# The imports make a million objects that all stay, and looking through them takes a second.
gc.set_threshold(200_000, 20)
