"""Models of rows in clusters, or of subjects with several visits."""
