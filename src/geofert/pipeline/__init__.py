"""read → estimate → stabilise → test → decompose → layers. Internal: use the accessor or the command line.

A step takes a frame and returns a new one with more columns, and with a record of what they rest on.
"""
