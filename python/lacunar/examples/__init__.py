"""Worked examples, each a script that `lacunar example NAME` runs."""
