"""Where a fitted process will be, and for how long, as its rates change."""
