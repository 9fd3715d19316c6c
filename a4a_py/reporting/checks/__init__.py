"""What a report works out for a fit, and the criteria that it judges those results by."""
