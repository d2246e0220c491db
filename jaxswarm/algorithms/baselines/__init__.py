"""The rivals that papers compare with. Each uses only what any author of an algorithm may."""
