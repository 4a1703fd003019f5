"""What the estimates would be without each cluster, and how far the sum of squared changes can be trusted."""
