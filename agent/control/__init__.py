"""The Unix socket through which `status`, `mark` and `at` reach the running agent."""
