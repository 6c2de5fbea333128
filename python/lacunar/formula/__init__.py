"""The formula compiler: text in, small programs for the Rust core out. Nothing here runs users' text."""
