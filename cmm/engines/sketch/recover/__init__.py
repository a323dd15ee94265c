"""From a sketch to entries: scan, locator, refit and error bars. Internal."""
