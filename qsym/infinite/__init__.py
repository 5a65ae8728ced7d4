"""The offered load: the mean number in service with infinitely many servers."""
