"""What the engine is made of: regressions, their families and supports, and the columns that they compute."""
