"""Which segments deliver it exactly? The sweep, greedy methods, search and rectangles."""
