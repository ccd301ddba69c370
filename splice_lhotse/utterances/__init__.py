"""One utterance: its arrays and labels, and the reference to where its data lies."""
