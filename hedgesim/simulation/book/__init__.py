"""A book of variable annuities: state over (policy, path), hedged as one."""
