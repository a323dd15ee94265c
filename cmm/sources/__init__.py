"""From files and arrays to panels, with a module for each format."""
