"""One trainer for every network. It takes a module, a source of batches, and losses that say what they need."""
