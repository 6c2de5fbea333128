"""The scan: its estimates and p-values by simulation, and its speed beside PLINK 2."""
