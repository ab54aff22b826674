"""From the workspace to a Solution, with a status and a message that the evidence supports."""
