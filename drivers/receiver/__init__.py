"""The live receiver: finding it, setting it up and watching it."""
