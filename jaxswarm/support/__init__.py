"""What every layer uses: checks of typed input, precision, and reading and writing files."""
