"""What the whole API shares: errors, checks, requests, the clock and workers."""
