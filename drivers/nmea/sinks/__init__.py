"""The kinds of output. Each opens in its constructor, and raises `OSError` when it breaks."""
