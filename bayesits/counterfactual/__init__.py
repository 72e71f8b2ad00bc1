"""What one series would have been without an intervention, from its baseline and its controls."""
