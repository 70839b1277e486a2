"""Running a notebook as a stage: its parameters and its outputs."""
