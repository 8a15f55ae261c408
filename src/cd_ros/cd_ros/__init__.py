"""What the cell's nodes share: topics, conversions, parameters, start and shutdown."""
