"""The HTTP layer: routes, admission, and what is logged and counted."""
