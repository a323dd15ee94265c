"""From candidate pairs to the answer. Internal."""
