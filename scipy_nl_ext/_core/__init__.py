"""What every solver stands on: checked input, counted calls, the driver and its verdict."""
