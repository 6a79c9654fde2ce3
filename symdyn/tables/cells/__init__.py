"""What a cell may mean, in the ways that people write numbers, dates and times."""
