"""One module for each group of commands. None loads the engine until a command runs."""
