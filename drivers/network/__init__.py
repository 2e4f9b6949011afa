"""What the clients of a broker and of a caster share."""
