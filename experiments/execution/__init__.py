"""Running a study: batches of cells, several hosts, and the result folder."""
