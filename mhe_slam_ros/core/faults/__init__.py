"""What follows when measurements disagree: the vote, and what the user is told."""
