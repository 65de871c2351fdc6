"""What if no sweep is quickest? Integer programs for rectangles, and for tongue-and-groove alone.

One program gives time, change and segments, so this folder lies below all three. It loads SciPy's
sparse matrices, so they import it only when it is needed.
"""
