"""The SimPy loop and its ledger."""
