"""What stages are made of, besides the engine."""
