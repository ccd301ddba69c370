"""A fitted model, and the ways to run it: on features and on audio, whole, in chunks, in torch and in ONNX."""
