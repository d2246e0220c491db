"""What comes back: results, fronts, and their notes."""
