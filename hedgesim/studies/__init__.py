"""From a scenario to objects, through the blocks, to a result on disk."""
