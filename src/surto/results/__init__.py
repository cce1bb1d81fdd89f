"""The objects that the public calls return, with one class for each kind of result."""
