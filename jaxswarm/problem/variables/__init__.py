"""The variables: their layout, their kinds, and the coordinates in which searches move."""
