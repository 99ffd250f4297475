"""The JSON that goes in and out, and its translation to and from the core."""
