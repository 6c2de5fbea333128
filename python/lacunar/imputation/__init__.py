"""From a request to a plan, from a plan to chains, and from chains to completed data."""
