"""The file of a job under way, its migrations, and whether it belongs to this job."""
