"""The cell's graphs, launch files and command line."""
