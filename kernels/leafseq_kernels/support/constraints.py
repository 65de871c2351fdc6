"""Constants that the kernels share."""

NONE = 0
"""Rows are independent."""
ICC = 1
"""No leaf passes the opposite leaf of a neighbouring pair."""
ICC_TGC = 2
"""ICC, and a bixel is open only while each neighbour in its column that needs as much is open."""
TGC = 3
"""Tongue-and-groove alone. Sweeping is legal under it, but may not take the least time."""

MAX_ENTRY = 2**31 - 1
"""With at most 2**26 bixels in a field, no sum of entries this large leaves an int64."""
INVALID = -1
"""What a checking kernel returns in place of a time when it meets a bad entry."""
