"""What the commands do: fit, apply, evaluate and mix, over any source and destination."""
