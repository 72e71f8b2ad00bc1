"""From a sheet as people keep it to a table with one row for each unit and step."""
