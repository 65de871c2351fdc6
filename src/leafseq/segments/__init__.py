"""Which segments deliver it exactly? Sequencing, the search for fewer, and verification."""
