"""The rules for each judgement. Every threshold is here, or beside a study design's own question."""
