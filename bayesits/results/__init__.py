"""The layout that every answer comes in, whatever the family or the method."""
