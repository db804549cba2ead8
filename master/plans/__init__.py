"""What each kind of job asks of the workers, and how their answers are checked."""
