"""The regime-switching PDE for any variable annuity, solved backward on a grid."""
