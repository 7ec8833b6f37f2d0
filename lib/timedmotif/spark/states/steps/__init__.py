"""The values of --step: each module's `advance` moves States over a time range."""
