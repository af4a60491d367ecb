"""The built-in simulators and distributions, registered like any other plugin."""
