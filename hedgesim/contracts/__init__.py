"""What is promised to policyholders."""
