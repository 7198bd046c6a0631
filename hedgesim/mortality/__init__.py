"""How policyholders die."""
