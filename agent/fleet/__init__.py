"""The fleet page: a subscriber, what it remembers, and a web server."""
