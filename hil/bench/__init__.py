"""Safety tests on a node: the bench that a user's test gets, and the ready suite."""
