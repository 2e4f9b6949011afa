"""What outlives a run, in `state.directory`."""
