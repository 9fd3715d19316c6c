"""Tables in CSV files and xlsx workbooks."""
