"""Which nearby field is quicker?"""
