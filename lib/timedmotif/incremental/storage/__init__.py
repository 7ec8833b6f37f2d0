"""Where a checkpoint's Delta tables lie, and how each engine reads and writes them."""
