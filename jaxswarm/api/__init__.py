"""What the user calls: `minimize`, `sweep`, `pareto`, `AskTell` and `check_algorithm`."""
