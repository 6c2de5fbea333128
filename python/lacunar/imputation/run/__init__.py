"""Driving the chains, stopping them and diagnosing them."""
