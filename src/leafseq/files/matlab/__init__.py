"""MATLAB files: plain arrays, and matRad's workspaces."""
