"""What a study is, and its file format."""
