"""What `evaluate` found: its tables, its page and its pictures."""
