"""What is checked before and after the chains run, and when another model is fitted."""
