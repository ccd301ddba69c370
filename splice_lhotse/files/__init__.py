"""Files and commands: reading text, writing whole or not at all, and the guards on both."""
