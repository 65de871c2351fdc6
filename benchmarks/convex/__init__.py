"""How does an optimiser step around time?"""
