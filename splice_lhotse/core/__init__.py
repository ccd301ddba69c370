"""What a plugin is: a stage, a pipeline of them, a recogniser, a source, a stream and a torch form."""
