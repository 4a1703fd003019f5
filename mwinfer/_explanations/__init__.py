"""The label and the paragraph that say which variance was used, and why."""
