"""CPSO and CPSO-shake, and the readings of their paper."""
