"""Which nearby field is quicker? The least change within a tolerance, and its curve."""
