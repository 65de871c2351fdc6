"""Text as people save it: tables, lists of points, and Eclipse's format."""
