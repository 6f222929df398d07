"""A config as a whole: its model, which is built from the stages, and running its jobs and its mirror."""
