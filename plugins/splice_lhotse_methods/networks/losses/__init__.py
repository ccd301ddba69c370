"""What networks are trained to reduce. Each is a `Loss`, as training/objective.py has it."""
