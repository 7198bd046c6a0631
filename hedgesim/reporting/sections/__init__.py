"""The sections of a report. Each returns nothing where a study gives it nothing to show."""
