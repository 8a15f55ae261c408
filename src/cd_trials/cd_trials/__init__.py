"""Trials on disk: bags, tables and reports, with the recorder and player nodes."""
