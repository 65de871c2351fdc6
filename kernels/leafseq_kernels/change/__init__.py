"""Which nearby field is quicker? The least total change by peaks, a flow or a table."""
